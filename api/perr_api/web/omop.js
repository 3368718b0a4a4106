// From OMOP tables to an extract, by concept ids.

import { refusal } from "./api.js";
import { folded, note } from "./dom.js";
import { draft } from "./draft.js";
import { jsonField, jsonIn, textField, textIn } from "./fields.js";
import { formatOptions } from "./format.js";
import { merged, pruned } from "./objects.js";
import { chosenPeriod, periodFields } from "./raw_tables.js";
import { chosen, filesOf, optional, tableNamed, tablePart } from "./tables.js";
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

const cdmName = (name) => name.split("/").pop().toLowerCase();

export function omopFields() {
  const { tables, parts } = draft.preview;
  const among = tables.filter(({ name }) => RECORDS.has(cdmName(name)));
  const part = (name, legend, options) =>
    tablePart(`extract.omop.${name}`, legend, { among, ...options }, (shown) => {
      const [header] = RECORDS.get(cdmName(shown.name));
      const column = shown.columns.find((each) => each.header.toLowerCase() === header);
      return [
        column && valueChooser(`extract.omop.${name}.ids`, `Values of ${header}`, column, { byText: false }),
        textField(draft.columns, `extract.omop.${name}.more`, "Other ids", {
          hint: "With commas between. A concept stands for its descendants too, if you gave concept_ancestor.",
        }),
      ];
    });
  return [
    note("The patients come from person, their follow-up from observation_period, and deaths from death."),
    part("treatment", "The treatment", { start: parts.treatment }),
    part("outcome", "The event", { start: parts.events }),
    periodFields(tableNamed(parts.events), { isNeeded: false }),
    folded(
      "Include only some patients",
      part("population", "Who is included", { none: "None: everyone" }),
      jsonField(draft.columns, "extract", "Other fields of the extract, as JSON"),
    ),
  ];
}

function chosenRecords(name) {
  const path = `extract.omop.${name}`;
  const [, field] = RECORDS.get(cdmName(chosen(`${path}.table`)));
  const ids = [
    ...tickedValues(`${path}.ids`),
    ...(textIn(draft.columns, `${path}.more`)?.split(/[\s,]+/) ?? []),
  ].filter(Boolean);
  if (!ids.length) throw refusal(path, "tick or type at least one id");
  if (!ids.every((id) => /^-?\d+(\.0)?$/.test(id))) throw refusal(path, "ids must be whole numbers");
  if (field === "cohort_id" && ids.length > 1) throw refusal(path, "choose only one cohort");
  return { [field]: field === "cohort_id" ? Number(ids[0]) : ids.map(Number) };
}

export function omopUpload() {
  const omop = {
    treatment: chosenRecords("treatment"),
    outcome: chosenRecords("outcome"),
    population: optional("extract.omop.population.table") && chosenRecords("population"),
  };
  const extract = merged(pruned({ omop, period: chosenPeriod() }), jsonIn(draft.columns, "extract"));
  const names = draft.preview.tables.map(({ name }) => name);
  const files = filesOf(names.filter((name) => [...OTHER_TABLES, ...RECORDS.keys()].includes(cdmName(name))));
  return { route: "/v1/cohorts/extract", fields: { extract, format: formatOptions() }, files };
}
