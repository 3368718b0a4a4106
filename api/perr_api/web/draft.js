// The analysis that is being prepared. It holds patient data, so it lives in memory alone.

import { remove } from "./api.js";
import { Entries } from "./fields.js";

const empty = () => ({
  files: [],
  source: null, // The name of a database, in place of files
  preview: null,
  columns: new Entries(), // What was entered, by each control's path
  earlierExtract: null, // What the columns start from, on running again
  places: new Map(), // The controls' paths, where a request's differ from them
  upload: null, // The request that stored the cohort
  cohort: null, // With no `id`, it is yet to be read from the source
  isAnalysed: false,
  design: new Entries(),
  wishes: [], // What the columns last asked of the design
  hasUnsentWork: false,
  jobId: null, // The last analysis that it started
  advice: null, // Why an earlier analysis is being changed
});

export const draft = empty();

/** A cohort that no analysis uses would leave patient data on the server for nothing. */
export async function dropCohort() {
  const unused = !draft.isAnalysed && draft.cohort;
  if (unused?.id) {
    await remove(`/v1/cohorts/${unused.id}`).catch((problem) => {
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
  if (draft.cohort?.id && !draft.isAnalysed) remove(`/v1/cohorts/${draft.cohort.id}`).catch(() => {});
  forget();
}

export function forget() {
  Object.assign(draft, empty());
}

export const mayDiscard = (question) =>
  !draft.hasUnsentWork || confirm(`You have an analysis that has not been run. ${question}`);

/** Anything that is entered in this form is work that a reload or another draft would lose. */
export function guarded(form) {
  for (const name of ["input", "change"]) form.addEventListener(name, () => (draft.hasUnsentWork = true));
  return form;
}

addEventListener("beforeunload", (event) => draft.hasUnsentWork && event.preventDefault());
