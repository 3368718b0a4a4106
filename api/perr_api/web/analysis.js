// One analysis: its progress, and then its report or the reason why there is none.

import { linksOfFailure } from "./advice.js";
import { get, Problem, post } from "./api.js";
import { button, copyButton, h, note } from "./dom.js";
import { actions, analysisAddress, go, heading, historyAddress } from "./navigation.js";
import { storedCohort, whetherHeld } from "./patient_data.js";
import { explain, outcome } from "./problems.js";
import { reportWithDownloads } from "./report.js";
import { capital, moment } from "./wording.js";

const STAGES = {
  queued: "Waiting for a worker",
  extracting: "Reading the database",
  matching: "Matching patients",
  fitting: "Fitting the published PERR method",
  within_patient: "Fitting the within-patient estimate",
  washouts: "Trying longer washouts",
  placebo: "Running the placebo test",
  diagnostics: "Checking the estimates",
  bootstrap: "Drawing bootstrap samples",
  repeats: "Trying other matchings",
  sensitivity: "Trying other designs",
  subgroups: "Analysing the subgroups",
  waiting_for_disk: "The database’s disk is full. Waiting for room",
};
const RETRY_MS = 2000;

function whileRunning(job, access, signal) {
  const [bar, stage, cancelling] = [
    h("progress", { max: 1, "aria-label": "Progress" }),
    h("p", { role: "status" }),
    outcome(),
  ];
  const path = `/v1/analyses/${job.id}`;

  function show({ progress, queue_position }) {
    const place = queue_position ? `, at place ${queue_position} in the queue` : "";
    const text = `${STAGES[progress.stage] ?? capital(progress.stage.replaceAll("_", " "))}${place}…`;
    if (stage.textContent !== text) stage.textContent = text;
    bar.value = progress.fraction;
  }

  async function follow() {
    while (!signal.aborted) {
      try {
        const now = await get(path, { signal, headers: { Prefer: "wait=1" } });
        if (now.finished_at) return go(analysisAddress(job.id));
        show(now);
      } catch (problem) {
        if (problem.name === "AbortError") return;
        if (problem.status >= 400 && problem.status < 500) return go(analysisAddress(job.id));
        stage.textContent = "The service does not answer. The analysis is kept, and this page goes on asking…";
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
      }
    }
  }

  // A 409 means that it ended meanwhile, which `follow` is about to see.
  const cancel = () => post(`${path}/cancel`).catch((problem) => problem.status === 409 || Promise.reject(problem));
  show(job);
  follow();
  return [
    stage,
    bar,
    note("You may close this page. The analysis goes on, and you will find it in the history."),
    access.kind === "full" && actions(button("Cancel the analysis", () => cancelling.run("Cancelling…", cancel))),
    cancelling.element,
  ];
}

function stopped(job, access) {
  const { status, error } = job;
  if (status === "cancelled" && !error?.code.startsWith("cohort"))
    return h("p", { role: "status" }, "This analysis was cancelled.");
  const reason = explain(
    new Problem({ detail: error.detail }),
    `This analysis ${status === "failed" ? "failed" : "was cancelled"}`,
  );
  reason.append((access.kind === "full" && linksOfFailure(job)) || "");
  return reason;
}

export async function analysisStep({ id, access, signal }) {
  const job = await get(`/v1/analyses/${id}`, { signal });
  const top = [heading(job.label ?? "Analysis"), note(`Submitted on ${moment(job.created_at)}`)];
  if (!job.finished_at) return [top, whileRunning(job, access, signal)];
  const links = actions(
    access.kind === "full" && button("Run again with changes", () => go(`${analysisAddress(id)}/again`)),
    job.label !== null && button("History of this label", () => go(historyAddress(job.label))),
    access.kind === "full" &&
      job.source &&
      job.status === "succeeded" &&
      button("Repeat on a schedule", () => go(`${analysisAddress(id)}/schedule`)),
    copyButton("Copy the link", () => location.href),
  );
  const mayAsk = access.kind !== "masked"; // A cohort's description has exact counts.
  const cohort = mayAsk ? await storedCohort(job.cohort_id, signal) : null;
  if (job.status === "succeeded") return [top, links, reportWithDownloads(job, cohort, access, signal)];
  return [top, stopped(job, access), links, mayAsk && whetherHeld(cohort, access)];
}
