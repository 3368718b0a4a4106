// Earlier analyses: every label's latest, or all of one label's. It shows no counts of patients.

import { get, query } from "./api.js";
import { button, fill, h, note, section } from "./dom.js";
import { actions, analysisAddress, heading, historyAddress } from "./navigation.js";
import { outcome } from "./problems.js";
import { APPROACHES, trend } from "./trend.js";
import { capital, counted, day, moment, ratio } from "./wording.js";

const PAGE = 200;
const VERDICTS = { pass: "No concern raised", warn: "Read with caution", fail: "Do not rely on it" };

/** Each job gains both estimates. The paper's is the corrected one, where a correction was applied. */
async function withEstimates(jobs, label, signal) {
  if (!jobs.length) return jobs;
  const { items } = await get(`/v1/estimates?${query({ label, since: jobs.at(-1).created_at })}`, { signal });
  const rows = new Map(items.map((row) => [`${row.analysis_id} ${row.estimator}`, row]));
  const of = (job, estimator) => rows.get(`${job.id} ${estimator}`);
  return jobs.map((job) => ({
    ...job,
    paper: of(job, "corrected") ?? of(job, "ag"),
    within_patient: of(job, "within_patient"),
  }));
}

function estimate(row) {
  if (!row) return "Not made";
  if (row.hr === null) return "Not estimable";
  const interval = row.ci_low === null ? "no interval" : `${ratio(row.ci_low)} to ${ratio(row.ci_high)}`;
  const level = row.confidence_level === 0.95 ? "" : `, ${+(100 * row.confidence_level).toPrecision(8)}%`;
  return [
    h("strong", {}, ratio(row.hr)),
    ` (${interval}${level}) `,
    h("span", { class: `badge ${row.verdict}` }, VERDICTS[row.verdict]),
  ];
}

function run(job, access, before) {
  const address = analysisAddress(job.id);
  const isChanged = before && JSON.stringify(before.design) !== JSON.stringify(job.design);
  const part = (name, content) => h("div", {}, h("span", { class: "hint" }, name), content);
  return h(
    "li",
    {},
    h(
      "div",
      {},
      h("a", { href: address }, moment(job.created_at)),
      job.paper?.data_until && h("span", { class: "hint" }, `Records to ${day(job.paper.data_until)}`),
      isChanged && h("span", { class: "hint" }, "The design changed"),
    ),
    job.status === "succeeded"
      ? Object.entries(APPROACHES).map(([approach, name]) => part(name, estimate(job[approach])))
      : h("div", { class: "wide" }, capital(job.status)),
    access.kind === "full" && h("a", { href: `${address}/again` }, "Run again with changes"),
  );
}

const runs = (items) => h("ul", { class: "runs" }, items);

function byLabel(jobs, access) {
  const groups = new Map();
  for (const job of jobs) groups.set(job.label, [...(groups.get(job.label) ?? []), job]);
  return [...groups].map(([label, own]) => {
    if (label === null) return section("With no label", runs(own.map((job) => run(job, access))));
    // A run that failed must not hide the last that gave an estimate.
    const shown = new Set([own[0], own.find((job) => job.status === "succeeded") ?? own[0]]);
    return section(
      h("a", { href: historyAddress(label) }, label),
      runs([...shown].map((job) => run(job, access))),
      own.length > shown.size && note(`Its history has ${counted(own.length - shown.size, "more run")}.`),
    );
  });
}

function ofOneLabel(jobs, access) {
  const succeeded = jobs.filter((job) => job.status === "succeeded").reverse();
  return [
    succeeded.length > 1 && section("How the estimates moved", trend(succeeded)),
    section("Runs", runs(jobs.map((job, position) => run(job, access, jobs[position + 1])))),
  ];
}

export async function historyStep({ parameters, access, signal }) {
  const label = parameters.get("label") || null;
  const [shown, progress] = [h("div", { tabindex: -1 }), outcome()];
  let [jobs, cursor] = [[], null];

  async function load() {
    const page = await get(`/v1/analyses?${query({ label, cursor, limit: PAGE })}`, { signal });
    [jobs, cursor] = [[...jobs, ...(await withEstimates(page.items, label, signal))], page.next_cursor];
    const older = () => progress.run("Loading…", () => load().then(() => shown.focus({ preventScroll: true })));
    fill(
      shown,
      jobs.length ? (label === null ? byLabel : ofOneLabel)(jobs, access) : h("p", {}, "There are no analyses yet."),
      cursor && actions(button("Show older analyses", older)),
    );
  }

  await load();
  return [
    heading(label ?? "History"),
    note(
      "Each estimate is a hazard ratio, with its interval and its verdict. Below 1, treatment goes with fewer events.",
    ),
    shown,
    progress.element,
  ];
}
