// From OMOP tables to an extract, by concept ids.

import { refusal } from "./api.js";
import { note } from "./dom.js";
import { draft } from "./draft.js";
import {
  extractJsonField,
  extractRequest,
  isGiven,
  noTable,
  partOr,
  periodFields,
  populationFields,
  refillGapField,
} from "./extract_fields.js";
import { textField, textIn } from "./fields.js";
import { pruned } from "./objects.js";
import { ABOUT, question, questions } from "./questions.js";
import { chosenStreams, streamParts, streamQuestion } from "./streams.js";
import { bareName, chosen, tableNamed, tablePart } from "./tables.js";
import { tickedValues, valueChooser } from "./values.js";

// Each table's column of ids, and the extract's field for them
const RECORDS = new Map([
  ["drug_exposure", ["drug_concept_id", "drug_concept_ids"]],
  ["procedure_occurrence", ["procedure_concept_id", "procedure_concept_ids"]],
  ["condition_occurrence", ["condition_concept_id", "condition_concept_ids"]],
  ["visit_occurrence", ["visit_concept_id", "visit_concept_ids"]],
  ["cohort", ["cohort_definition_id", "cohort_id"]],
]);
const OTHER_TABLES = ["person", "observation_period", "death", "concept_ancestor", "concept"];
const LONGEST_NAME = 60; // Of a stream

const idColumn = (shown) =>
  shown.columns.find(({ header }) => header.toLowerCase() === RECORDS.get(bareName(shown.name))[0]);

function idFields(shown, path) {
  const column = idColumn(shown);
  const isListed = Boolean(column?.common);
  return [
    isListed && valueChooser(`${path}.ids`, `Values of ${column.header.toLowerCase()}`, column, { byText: false }),
    textField(draft.columns, `${path}.more`, isListed ? "Other ids" : "Ids", {
      hint: "With commas between. A concept stands for its descendants too, if concept_ancestor is there.",
    }),
  ];
}

export function omopFields(redraw) {
  const { tables, parts } = draft.preview;
  const among = tables.filter(({ name }) => RECORDS.has(bareName(name)));
  const part = (name, legend, start, none) =>
    tablePart(`extract.omop.${name}`, legend, { among, start, none: noTable(`extract.omop.${name}`, none) }, idFields);
  const stream = (path, legend) => tablePart(path, legend, { among }, idFields);
  const comparator = part("comparator", "The other treatment", undefined, "None");
  return [
    note("The patients come from person, their follow-up from observation_period, and deaths from death."),
    part("treatment", "The treatment", parts.treatment),
    part("outcome", "The event", parts.events),
    periodFields(tableNamed(parts.events), { isNeeded: false }),
    questions(
      question("comparator", { isAnswered: isGiven("extract.omop.comparator") }, note(ABOUT.comparator), comparator),
      question(
        "stops",
        { isAnswered: textIn(draft.columns, "extract.refill_gap") },
        note(
          "A drug lasts through its exposures, and a cohort until its end. The design then asks whether follow-up ends there.",
        ),
        refillGapField(),
      ),
      streamQuestion("signals", stream, redraw),
      streamQuestion("outcomes", stream, redraw),
      question(
        "costs",
        { isAnswered: false, also: ["ends"] },
        note(
          "Visits, conditions and cohorts bring their ends, so the design can compare their days. OMOP’s table of costs is not read: for costs, take these as raw tables.",
        ),
      ),
      streamQuestion("controls", stream, redraw),
    ),
    populationFields(part("population", "Who is included", undefined, "None: everyone")),
    extractJsonField(),
  ];
}

function chosenIds(path) {
  const [, field] = RECORDS.get(bareName(chosen(`${path}.table`)));
  const typed = textIn(draft.columns, `${path}.more`)?.split(/[\s,]+/) ?? [];
  const ids = [...tickedValues(`${path}.ids`), ...typed].filter(Boolean);
  if (!ids.length) throw refusal(path, "tick or type at least one id");
  if (!ids.every((id) => /^-?\d+(\.0)?$/.test(id))) throw refusal(path, "ids must be whole numbers");
  return { field, ids: [...new Set(ids.map(Number))] };
}

const recordsOf = (field, ids) => ({ [field]: field === "cohort_id" ? ids[0] : ids });

function chosenRecords(path) {
  const { field, ids } = chosenIds(path);
  if (field === "cohort_id" && ids.length > 1) throw refusal(path, "choose only one cohort");
  return recordsOf(field, ids);
}

/** @returns {[string, object][]} */
function eachChosenId(path) {
  const { field, ids } = chosenIds(path);
  const common = idColumn(tableNamed(chosen(`${path}.table`)))?.common ?? [];
  function nameOf(id) {
    const name = common.find(({ value }) => Number(value) === id)?.name;
    return name && name.length <= LONGEST_NAME ? name : `${field.split("_")[0]} ${id}`;
  }
  return ids.map((id) => [nameOf(id), recordsOf(field, [id])]);
}

/** Gives what the controls cannot hold, if anything. They take a part whole or not at all. */
export function enterOmopPart(path, _kind, given) {
  const [[field, ids], ...more] = Object.entries(given).filter(([, value]) => value !== null);
  const [table] = [...RECORDS].find(([, [, own]]) => own === field) ?? [];
  if (!table || more.length) return pruned(given);
  draft.columns.enter(`${path}.table`, table).enter(`${path}.more`, [ids].flat().join(", "));
  return undefined;
}

export function omopUpload() {
  const read = (name, isRequired) =>
    partOr(`extract.omop.${name}`, isRequired, () => chosenRecords(`extract.omop.${name}`));
  const names = draft.preview.tables.map(({ name }) => name);
  const parts = { treatment: read("treatment", true), outcome: read("outcome", true), comparator: read("comparator") };
  const streams = chosenStreams("extract.omop.streams", chosenRecords, eachChosenId);
  // A source's tables are named with their schema if it has several.
  const schema = draft.source ? draft.columns.get("extract.omop.outcome.table")?.match(/^(.+)\./)?.[1] : undefined;
  const omop = { ...parts, population: read("population"), streams: streamParts(streams), schema };
  const isOfCdm = (name) => [...OTHER_TABLES, ...RECORDS.keys()].includes(bareName(name));
  return extractRequest({ omop }, streams, names.filter(isOfCdm));
}
