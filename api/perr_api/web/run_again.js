// Opens an earlier analysis as the draft.

import { adviceFor, isOfDesign } from "./advice.js";
import { get, query } from "./api.js";
import { defaultsFor } from "./design.js";
import { valuesOfJob } from "./design_values.js";
import { draft, mayDiscard, startAgain } from "./draft.js";
import { resetColumns } from "./extract_values.js";
import { analysisAddress, redirect } from "./navigation.js";
import { storedCohort } from "./patient_data.js";

/** A result outlives its cohort, and has its extract too. */
async function extractOf(job, cohort, signal) {
  if (cohort || job.status !== "succeeded") return cohort?.extract;
  return (await get(`/v1/analyses/${job.id}/result`, { signal })).provenance.extract;
}

/** Takes an earlier job's cohort, design and extract. If the cohort is gone, the other two wait for its records. */
export async function runAgain({ id, parameters, signal }) {
  const job = await get(`/v1/analyses/${id}`, { signal });
  const advice = adviceFor(job);
  const defaults = await defaultsFor(job.design.time_unit, signal);
  const cohort = await storedCohort(job.cohort_id, signal);
  const isLastSent = draft.jobId === job.id && !draft.hasUnsentWork;
  const isOfDraft = cohort ? draft.cohort?.id === cohort.id || isLastSent : isLastSent && draft.preview?.source;
  const earlierExtract = await extractOf(job, cohort, signal);
  if (!mayDiscard("Discard it, and open this one?")) return redirect(analysisAddress(id));

  if (!isOfDraft) await startAgain();
  Object.assign(draft, { design: valuesOfJob(job, defaults), earlierExtract, advice, hasUnsentWork: false });
  draft.source = job.source ?? draft.source;
  if (cohort) Object.assign(draft, { cohort: { ...cohort, source: draft.source }, isAnalysed: true });
  if (!isOfDraft) resetColumns();

  const field = parameters.get("field") ?? (!cohort && advice?.fields.find((path) => !isOfDesign(path)));
  const step = draft.cohort && (!field || isOfDesign(field)) ? "design" : "columns";
  redirect(`#/${step}${field ? `?${query({ field })}` : ""}`);
}
