// From raw tables to an extract.

import { fill, folded, h, note } from "./dom.js";
import { draft } from "./draft.js";
import { group, jsonField, jsonIn, numberField, numberIn, row, textField, tickField } from "./fields.js";
import { formatOptions } from "./format.js";
import { isObject, merged, orNothing, pruned } from "./objects.js";
import {
  chosen,
  columnField,
  columnNamed,
  describesPatients,
  filesOf,
  optional,
  tableNamed,
  tablePart,
} from "./tables.js";
import { chosenValues, valueChooser } from "./values.js";
import { day } from "./wording.js";

const NONE = { none: "None" };

const partField = (part, name, label, shown, options) =>
  columnField(`extract.${part}.${name}`, label, shown, shown.suggested[name], options);

const idField = (part, shown) => partField(part, "id", "Patient id", shown);

const keepable = (shown) =>
  shown.columns.filter(
    ({ header, holds }) => header && header !== shown.suggested.id && ["text", "number"].includes(holds),
  );

function patientFields(shown) {
  const tick = (column) =>
    tickField(draft.columns, `extract.patients.covariates.${column.header}`, column.header, {
      start: describesPatients(shown, column),
    });
  return [
    row(
      idField("patients", shown),
      partField("patients", "birth_date", "Date of birth", shown, { ...NONE, hint: "Only the age is kept" }),
      partField("patients", "death_time", "Date of death", shown, { ...NONE, hint: "Death ends follow-up" }),
    ),
    keepable(shown).length > 0 &&
      group(
        "extract.patients.covariates",
        "Columns to keep, for matching and subgroups",
        h("div", { class: "ticks" }, keepable(shown).map(tick)),
      ),
  ];
}

function observationFields(shown) {
  return [
    row(
      idField("observation", shown),
      partField("observation", "entry", "First day", shown),
      partField("observation", "exit", "Last day", shown, NONE),
      numberField(draft.columns, "extract.observation.join_within", "Bridge gaps of up to (days)", { placeholder: 0 }),
    ),
    tickField(draft.columns, "extract.observation.span", "Observe each patient from their first row to their last", {
      hint: "For a table of contacts, where you have no spells. It can bias the estimates.",
    }),
  ];
}

function whichRows(part, shown, legend) {
  const [path, below] = [`extract.${part}`, h("div")];
  function show() {
    const column = draft.columns.get(`${path}.by`) && columnNamed(shown, draft.columns.get(`${path}.by`));
    fill(below, column && valueChooser(`${path}.where`, legend, column));
  }
  function onChange() {
    draft.columns.forgetUnder(`${path}.where.`);
    show();
  }
  const choice = columnField(`${path}.by`, "Choose rows by", shown, shown.suggested.category, {
    none: "Take every row",
    onChange,
  });
  show();
  return [choice, below];
}

/** With no table of spells, the period says who is observed, so it starts out as that of the events. */
export function periodFields(events, { isNeeded }) {
  const dates = events && columnNamed(events, events.suggested.time);
  const type = dates?.holds === "number" ? "text" : "date";
  const bound = (name, label, start) =>
    textField(draft.columns, `extract.period.${name}`, label, { type, start: (isNeeded && start) || "" });
  const known = dates?.first_day
    ? ` The rows of ${events.file} run from ${day(dates.first_day)} to ${day(dates.last_day)}.`
    : "";
  return group(
    "extract.period",
    "The study period",
    note(`Keep it within the time for which your records are complete.${known}`),
    row(bound("from", "From", dates?.first_day), bound("to", "To", dates?.last_day)),
  );
}

export const chosenPeriod = () =>
  pruned({ from: numberIn(draft.columns, "extract.period.from"), to: numberIn(draft.columns, "extract.period.to") });

export function rawTableFields() {
  const { parts } = draft.preview;
  const part = (name, legend, options, fields) =>
    tablePart(`extract.${name}`, legend, { start: parts[name], onChange: showPeriod, ...options }, fields);
  const period = h("div");
  function showPeriod() {
    draft.columns.forgetGuesses("extract.period.");
    const events = tableNamed(optional("extract.events.table"));
    fill(period, periodFields(events, { isNeeded: !optional("extract.observation.table") }));
  }
  const dated = (name, label, legend, more) => (shown) => [
    row(idField(name, shown), partField(name, "time", label, shown), more?.(shown)),
    whichRows(name, shown, legend),
  ];
  const eventEnd = (shown) =>
    partField("events", "end", "End", shown, { ...NONE, hint: "Such as the day of discharge" });
  const population = (shown) => [
    row(idField("population", shown), partField("population", "time", "Date", shown, NONE)),
    whichRows("population", shown, "Values that include a patient"),
    tickField(
      draft.columns,
      "extract.population.from_first_row",
      "Observe each patient only from their first such row",
    ),
  ];
  const fields = [
    part("patients", "The patients", { intro: "A row for each patient, treated or not." }, patientFields),
    part(
      "treatment",
      "The treatment",
      { intro: "Treatment starts at a patient’s earliest row." },
      dated("treatment", "Date", "Values that are the treatment"),
    ),
    part(
      "events",
      "The event",
      { intro: "A row for each time that it happened." },
      dated("events", "Date", "Values that are the event", eventEnd),
    ),
    part(
      "observation",
      "When each patient is observed",
      { intro: "A row for each spell of enrolment or registration.", none: "None: the whole study period" },
      observationFields,
    ),
    period,
    folded(
      "Include only some patients",
      part(
        "population",
        "Who is included",
        { intro: "Leave out those who could never be treated, as by a table of diagnoses.", none: "None: everyone" },
        population,
      ),
      jsonField(draft.columns, "extract", "Other fields of the extract, as JSON"),
    ),
  ];
  showPeriod();
  return fields;
}

/** @returns {Record<string, any>} */
function chosenPart(part, required, others) {
  const path = `extract.${part}`;
  const entries = (names, read) => names.map((name) => [name, read(`${path}.${name}`)]);
  const columns = Object.fromEntries([...entries(["table", "id", ...required], chosen), ...entries(others, optional)]);
  const by = optional(`${path}.by`);
  return { ...columns, where: by && { [by]: chosenValues(`${path}.where`) } };
}

export function rawTableUpload() {
  const values = draft.columns;
  const patients = chosenPart("patients", [], ["birth_date", "death_time"]);
  const headers = keepable(tableNamed(patients.table)).map(({ header }) => header);
  const chosenParts = {
    patients: {
      ...patients,
      covariates: orNothing(headers.filter((each) => values.get(`extract.patients.covariates.${each}`))),
    },
    treatment: chosenPart("treatment", ["time"], []),
    events: chosenPart("events", ["time"], ["end"]),
    observation: optional("extract.observation.table") && {
      ...chosenPart("observation", ["entry"], ["exit", "span"]),
      join_within: numberIn(values, "extract.observation.join_within"),
    },
    population: optional("extract.population.table") && chosenPart("population", [], ["time", "from_first_row"]),
    period: chosenPeriod(),
  };
  const extract = merged(pruned(chosenParts), jsonIn(values, "extract"));
  const files = filesOf(
    Object.values(extract)
      .filter(isObject)
      .map((each) => each.table),
  );
  return { route: "/v1/cohorts/extract", fields: { extract, format: formatOptions() }, files };
}
