// The step that shows what was read.

import { button, folded, h, note, section, table, withCode } from "./dom.js";
import { draft } from "./draft.js";
import { actions, go, heading, redirect, steps } from "./navigation.js";
import { count, day } from "./wording.js";

const DATE_ORDERS = { dmy: "day", mdy: "month", ymd: "year" };

export function cohortFacts(cohort) {
  const period = cohort.first_day && `${day(cohort.first_day)} to ${day(cohort.last_day)}`;
  const facts = {
    Patients: count(cohort.patients),
    "Start treatment while observed": count(cohort.treated),
    Events: count(cohort.events),
    ...(cohort.events_observed < cohort.events &&
      cohort.events_observed !== null && { "Events while observed": count(cohort.events_observed) }),
    Period: period ?? (cohort.time_kind === "number" ? "Times are numbers" : "Not recorded"),
  };
  const fact = ([name, value]) => h("div", {}, h("dt", {}, name), h("dd", {}, value));
  return h("dl", { class: "facts" }, Object.entries(facts).map(fact));
}

function warnings({ warnings, treated }) {
  const item = (each) => h("li", {}, withCode(each.message), each.count != null && ` (${count(each.count)} in all)`);
  const untreated = !treated && h("li", {}, "Nobody starts treatment while observed, so there is nothing to analyse.");
  if (!warnings.length && treated) return h("p", {}, "Reading the files gave no warnings.");
  return h("div", { class: "caution" }, h("h2", {}, "Warnings"), h("ul", {}, untreated, warnings.map(item)));
}

function leftOut(attrition) {
  const rows = attrition.map((each) => [each.description, count(each.dropped), count(each.remaining)]);
  return section(
    `Of the ${count(attrition[0].before)} patients in the files`,
    table("Patients left out", ["Reason", "Left out", "Remaining"], rows),
  );
}

function otherRecords({ streams }) {
  const rows = Object.entries(streams).map(([name, records]) => [name, count(records)]);
  return rows.length > 0 && section("Other records", table("Other records", ["Kind", "Records"], rows));
}

function reading({ files }) {
  const rows = files.flatMap(({ file, columns }) =>
    columns.map(({ header, role, kind }) => [file, header, role.replaceAll("_", " "), kind]),
  );
  return folded("How each column was read", table("Columns", ["File", "Column", "Read as", "Holds"], rows));
}

export function cohortStep() {
  const { cohort } = draft;
  if (!cohort?.id) return redirect("#/columns");
  const order = DATE_ORDERS[cohort.reading?.date_order];
  return [
    steps("Cohort"),
    heading("Check what was read"),
    h("p", {}, "If a number here surprises you, a column or a value is probably not what it seemed."),
    cohortFacts(cohort),
    order && h("p", {}, `Dates were read with the ${order} first.`),
    warnings(cohort),
    otherRecords(cohort),
    cohort.attrition.length > 0 && leftOut(cohort.attrition),
    cohort.reading && reading(cohort.reading),
    !draft.isAnalysed &&
      note("The cohort is stored on the server. If you choose “New analysis” without running this one, it is deleted."),
    actions(
      button("Go on to the design", () => go("#/design"), "primary"),
      button("Change the columns", () => go("#/columns")),
    ),
  ];
}
