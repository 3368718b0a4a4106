// The patient data that the server holds: an analysis's cohort, or all of the tenant's.

import { get, query, remove } from "./api.js";
import { button, fill, h, note } from "./dom.js";
import { draft, forget } from "./draft.js";
import { actions, analysisAddress, heading } from "./navigation.js";
import { outcome } from "./problems.js";
import { counted, moment } from "./wording.js";

const PAGE = 50;
const RECENT_ANALYSES = 1000;
const QUESTION =
  "Delete this cohort’s patient data from the server? Its unfinished analyses are cancelled. " +
  "Reports stay, but to run again you will need the files.";

/** Null if it has been deleted, or was never read from its source. */
export const storedCohort = (id, signal) =>
  get(`/v1/cohorts/${id}`, { signal }).catch((problem) =>
    [404, 409].includes(problem.status) ? null : Promise.reject(problem),
  );

/** Shows `content` with a button, and after the deletion only says so. */
function deletable(id, content, onDeleted) {
  const [shown, progress] = [h("div", { class: "held" }), outcome()];
  async function erase() {
    await remove(`/v1/cohorts/${id}`).catch((problem) => problem.status === 404 || Promise.reject(problem));
    if (draft.cohort?.id === id) forget();
    fill(shown, h("p", { role: "status", tabindex: -1 }, "The patient data has been deleted.")).firstChild.focus();
    onDeleted?.();
  }
  const ask = () => confirm(QUESTION) && progress.run("Deleting…", erase);
  return fill(shown, content, button("Delete the patient data", ask, "danger"), progress.element);
}

/** Says whether an analysis's cohort is still stored. */
export function whetherHeld(cohort, access, onDeleted) {
  if (!cohort) return note("The server holds no patient data for this analysis.");
  const held = note(`The server holds this analysis’s patient data, stored on ${moment(cohort.created_at)}.`);
  return access.kind === "full" ? deletable(cohort.id, held, onDeleted) : held;
}

function uses(cohort, analyses) {
  const own = analyses.items.filter((job) => job.cohort_id === cohort.id);
  if (!own.length) return analyses.next_cursor ? "No recent analysis uses it." : "No analysis uses it.";
  const latest = h("a", { href: analysisAddress(own[0].id) }, own[0].label ?? "one with no label");
  return ["Its latest analysis is ", latest, "."];
}

function cohortItem(cohort, analyses) {
  const files = new Set(cohort.reading?.files.map(({ file }) => file));
  const columns = Object.keys(cohort.covariates);
  const described = h(
    "div",
    {},
    h("strong", {}, moment(cohort.created_at)),
    `: ${counted(cohort.patients, "patient")} and ${counted(cohort.events, "event")}`,
    files.size > 0 && h("span", { class: "hint" }, `From ${[...files].join(", ")}`),
    h("span", { class: "hint" }, `Kept beside ids and times: ${columns.join(", ") || "no other column"}`),
    h("span", { class: "hint" }, uses(cohort, analyses)),
  );
  return h("li", {}, deletable(cohort.id, described));
}

export async function storedCohortsStep({ signal }) {
  const analyses = await get(`/v1/analyses?${query({ limit: RECENT_ANALYSES })}`, { signal });
  const [list, more, progress] = [h("ul", { class: "cohorts", tabindex: -1 }), h("div"), outcome()];

  async function load(cursor) {
    const { items, next_cursor } = await get(`/v1/cohorts?${query({ cursor, limit: PAGE })}`, { signal });
    list.append(...items.map((cohort) => cohortItem(cohort, analyses)));
    const older = () =>
      progress.run("Loading…", () => load(next_cursor).then(() => list.focus({ preventScroll: true })));
    fill(more, next_cursor && actions(button("Show older cohorts", older)));
  }

  await load(null);
  return [
    heading("Patient data on the server"),
    list.firstChild
      ? [note("Each stored cohort has a row for every patient. Deleting one keeps its reports."), list]
      : h("p", {}, "The server holds none of your cohorts."),
    more,
    progress.element,
  ];
}
