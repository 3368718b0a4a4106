// The analysis that is being prepared. It holds patient data, so it lives in memory alone.

import { remove } from "./api.js";
import { Entries } from "./fields.js";

const empty = () => ({
  files: [],
  preview: null,
  columns: new Entries(), // What was entered, by each control's path
  upload: null, // The request that stored the cohort
  cohort: null,
  isAnalysed: false,
  design: new Entries(),
});

export const draft = empty();

/** A cohort that no analysis uses would leave patient data on the server for nothing. */
export async function dropCohort() {
  if (draft.cohort && !draft.isAnalysed) {
    await remove(`/v1/cohorts/${draft.cohort.id}`).catch((problem) => {
      if (![401, 403, 404].includes(problem.status)) throw problem;
    });
  }
  Object.assign(draft, { upload: null, cohort: null, isAnalysed: false });
}

export async function startAgain() {
  await dropCohort();
  forget();
}

/** For a sign-out, which must not wait for the server. A cohort that this fails to delete is still listed there. */
export function abandon() {
  if (draft.cohort && !draft.isAnalysed) remove(`/v1/cohorts/${draft.cohort.id}`).catch(() => {});
  forget();
}

export function forget() {
  Object.assign(draft, empty());
}
