// A database that the operator has named. The page sees its tables and columns, and never a row.

import { get, query } from "./api.js";
import { spelled } from "./design_values.js";
import { draft, dropCohort } from "./draft.js";
import { resetColumns } from "./extract_values.js";
import { listed } from "./objects.js";
import { columnNamed, tableNamed } from "./tables.js";

const OMOP_COVARIATES = { age: "number", sex: "text", year_of_birth: "number" };
const OMOP_ENDS = ["cohort_id", "condition_concept_ids", "visit_concept_ids"];

export async function readSource(source, signal) {
  const found = await get(`/v1/tables?${query({ source })}`, { signal });
  if (draft.source !== source) {
    await dropCohort();
    draft.source = source;
    resetColumns();
  }
  const tables = found.tables.map((each) => ({ ...each, file: each.name }));
  Object.assign(draft, { files: [], preview: { ...found, source, tables, unread: [] } });
}

const gives = (part, ...fields) => listed(part).some((entry) => fields.some((field) => entry[field] != null));

function holds({ table }, header) {
  const shown = tableNamed(table);
  return shown && columnNamed(shown, header)?.holds === "number" ? "number" : "text";
}

function covariatesOf(extract) {
  const columns = listed(extract.patients).flatMap((part) =>
    (part.covariates ?? []).map((header) => [spelled(header), holds(part, header)]),
  );
  const made = Object.keys((extract.omop ?? extract).covariates ?? {}).map((name) => [spelled(name), "number"]);
  return {
    ...(extract.omop && OMOP_COVARIATES),
    ...(gives(extract.patients, "birth_date", "birth_year") && { age: "number" }),
    ...Object.fromEntries([...columns, ...made]),
  };
}

/** What the cohort will have once a worker has read it, in the form of a stored cohort's description. */
export function plannedCohort({ extract, format }) {
  const parts = extract.omop ?? extract;
  const fieldsOf = (part) => [gives(part, "end", ...OMOP_ENDS) && "ends", gives(part, "amount") && "amounts"];
  const lasts = (part) => gives(part, "end", "days", "cohort_id", "drug_concept_ids");
  const events = parts.events ?? parts.outcome;
  const streams = Object.entries(parts.streams ?? {}).map(([name, part]) => [spelled(name), fieldsOf(part)]);
  const optional = {
    treatment_end: lasts(parts.treatment),
    comparator_start: parts.comparator,
    comparator_end: lasts(parts.comparator),
    event_amounts: gives(events, "amount"),
  };
  const hasNumbers = listed(extract.events).some((part) => holds(part, part.time) === "number");
  return {
    source: draft.source,
    extract: format ? { ...extract, format } : extract,
    time_kind: hasNumbers && (format?.times ?? "numbers") === "numbers" ? "number" : "date",
    covariates: covariatesOf(extract),
    has_event_ends: fieldsOf(events).includes("ends"),
    streams: Object.fromEntries(streams),
    stream_fields: Object.fromEntries(streams),
    optional_fields: Object.keys(optional).filter((field) => optional[field]),
  };
}
