// Earlier analyses: every label's latest, or all of one label's. It shows no counts of patients.

import { h, note, section, withCode } from "./dom.js";
import { haveMoved, liveList } from "./live_list.js";
import { analysisAddress, heading, historyAddress } from "./navigation.js";
import { APPROACHES, byApproach, trend } from "./trend.js";
import { whatChanged } from "./what_changed.js";
import { capital, counted, day, moment, ratio } from "./wording.js";

const VERDICTS = { pass: "Passed its checks", warn: "Read with caution", fail: "Do not rely on it" };
const NO_LABEL = "With no label";

const hasAnswer = (job) => job.estimates.some((row) => row.recommended);

function estimate(row, job) {
  if (!row) return "Not made";
  if (row.hr === null) return "Not estimable";
  const interval = row.ci_low === null ? "no interval" : `${ratio(row.ci_low)} to ${ratio(row.ci_high)}`;
  const level = row.confidence_level === 0.95 ? "" : `, ${+(100 * row.confidence_level).toPrecision(8)}%`;
  // As in the report, a warning that hangs over both estimates leaves neither to rely on.
  const verdict = hasAnswer(job) ? row.verdict : "fail";
  return [
    h(row.recommended ? "strong" : "span", {}, ratio(row.hr)),
    ` (${interval}${level}) `,
    h("span", { class: `badge ${verdict}` }, VERDICTS[verdict]),
  ];
}

/** The recommended one comes first. */
function estimates(job) {
  const rows = Object.entries(byApproach(job)).sort(([, a], [, b]) => +!!b?.recommended - +!!a?.recommended);
  const part = ([approach, row]) =>
    h(
      "div",
      { class: row?.recommended ? "recommended" : "other" },
      h("span", { class: "hint" }, APPROACHES[approach], row?.recommended && ", recommended"),
      estimate(row, job),
    );
  return rows.map(part);
}

function run(job, access, before) {
  const address = analysisAddress(job.id);
  const [until, hasSucceeded] = [job.estimates[0]?.data_until, job.status === "succeeded"];
  return h(
    "li",
    { "data-item": job.id },
    h(
      "div",
      {},
      h("a", { href: address }, moment(job.created_at)),
      until && h("span", { class: "hint" }, `Records to ${day(until)}`),
      job.schedule_id && h("span", { class: "hint" }, "Run by a schedule"),
    ),
    hasSucceeded
      ? estimates(job)
      : h(
          "div",
          { class: "wide" },
          capital(job.status),
          job.status === "failed" && h("span", { class: "hint" }, withCode(job.error.detail)),
        ),
    hasSucceeded &&
      !hasAnswer(job) &&
      h("p", { class: "changed" }, "Neither estimate is recommended. The report says why."),
    whatChanged(job, before),
    access.kind === "full" && h("a", { href: `${address}/again` }, "Run again with changes"),
  );
}

const runs = (items) => h("ul", { class: "runs" }, items);

/** A run that failed must not hide the last that gave an estimate. */
function labelSummary({ label, runs: total, newest, newest_success }, access) {
  const shown = newest_success && newest_success.id !== newest.id ? [newest, newest_success] : [newest];
  return section(
    h("a", { href: historyAddress(label ?? "") }, label ?? NO_LABEL),
    runs(shown.map((job) => run(job, access))),
    total > shown.length && note(`Its history has ${counted(total - shown.length, "more run")}.`),
  );
}

/** Runs with no label are no series, so they get no chart. */
function ofOneLabel(jobs, access) {
  const succeeded = jobs.filter((job) => job.status === "succeeded");
  const before = (job) => succeeded[succeeded.indexOf(job) + 1];
  return [
    succeeded.length > 1 && jobs[0].label !== null && section("How the estimates moved", trend(succeeded.toReversed())),
    section("Runs", runs(jobs.map((job) => run(job, access, before(job))))),
  ];
}

export async function historyStep({ parameters, access, signal }) {
  const label = parameters.get("label"); // Empty for the runs that have none
  const [route, more, draw, jobsOf] =
    label === null
      ? [
          "/v1/labels",
          "Show more labels",
          (all) => all.map((each) => labelSummary(each, access)),
          (each) => each.newest,
        ]
      : ["/v1/history", "Show older analyses", (jobs) => ofOneLabel(jobs, access), (job) => job];
  const list = await liveList({
    route,
    parameters: { label: label || null },
    more,
    draw: (items) => (items.length ? draw(items) : h("p", {}, "There are no analyses yet.")),
    isStale: (items) => haveMoved(items.map(jobsOf), signal),
    signal,
  });
  return [
    heading(label === null ? "History" : label || NO_LABEL),
    note(
      "Each estimate is a hazard ratio, with its interval and its verdict. Below 1, treatment goes with fewer events.",
    ),
    list,
  ];
}
