// From raw tables to an extract.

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
import { group, nameTicks, numberField, row, tickField } from "./fields.js";
import { ABOUT, question, questions } from "./questions.js";
import { chosenRawPart, eachChosenValue, whichRows } from "./raw_parts.js";
import { chosenStreams, streamParts, streamQuestion } from "./streams.js";
import { columnField, describesPatients, headerLike, optional, tableNamed, tablePart } from "./tables.js";

const NONE = { none: "None" };
const REQUIRED = ["patients", "treatment", "events"];

const guessed = (path, name, label, shown, options) =>
  columnField(`${path}.${name}`, label, shown, shown.suggested[name], options);

/** For a column that changes the question, so that it is used only if it is asked for. */
const unguessed = (path, name, label, shown, hint) =>
  columnField(`${path}.${name}`, label, shown, "", { ...NONE, hint });

const idField = (path, shown) => guessed(path, "id", "Patient id", shown);

const tableOf = (part) => tableNamed(optional(`extract.${part}.table`));

function patientFields(shown, path) {
  const keepable = shown.columns.filter(
    ({ header, holds }) => header && header !== shown.suggested.id && ["text", "number"].includes(holds),
  );
  const [list, headers] = [`${path}.covariates`, (columns) => columns.map(({ header }) => header)];
  const kept = draft.columns.get(list)?.map((name) => headerLike(shown, name));
  if (kept) draft.columns.set(list, kept);
  const offered = shown.columns.filter((column) => keepable.includes(column) || kept?.includes(column.header));
  const ticks = nameTicks(draft.columns, list, headers(offered), {
    start: headers(keepable.filter((column) => describesPatients(shown, column))),
    lacking: "not found",
  });
  const keep = ticks && group(list, "Columns to keep, for matching and subgroups", ticks);
  if (keep) keep.dataset.also = "keep";
  return [
    row(
      idField(path, shown),
      guessed(path, "birth_date", "Date of birth", shown, { ...NONE, hint: "Only the age is kept" }),
      guessed(path, "death_time", "Date of death", shown, { ...NONE, hint: "Death ends follow-up" }),
    ),
    keep,
  ];
}

const observationFields = (shown, path) => [
  row(
    idField(path, shown),
    guessed(path, "entry", "First day", shown),
    guessed(path, "exit", "Last day", shown, NONE),
    numberField(draft.columns, `${path}.join_within`, "Bridge gaps of up to (days)", { placeholder: 0 }),
  ),
  tickField(draft.columns, `${path}.span`, "Observe each patient from their first row to their last", {
    hint: "For a table of contacts, where you have no spells. It can bias the estimates.",
  }),
];

const populationPartFields = (shown, path) => [
  row(idField(path, shown), guessed(path, "time", "Date", shown, NONE)),
  whichRows(path, shown, "Values that include a patient"),
  tickField(draft.columns, `${path}.from_first_row`, "Observe each patient only from their first such row"),
];

const dated =
  (legend, ...more) =>
  (shown, path) => [
    row(
      idField(path, shown),
      guessed(path, "time", "Date", shown),
      more.map((make) => make(shown, path)),
    ),
    whichRows(path, shown, legend),
  ];

function endField(shown, path) {
  const field = guessed(path, "end", "End", shown, { ...NONE, hint: "Such as the day of discharge" });
  if (path === "extract.events") field.dataset.also = "ends";
  return field;
}

const countField = (shown, path) => unguessed(path, "count", "Number of events", shown, "If a row may hold several");

const amountField = (shown, path) => unguessed(path, "amount", "Amount", shown, "Such as its cost");

function stopsQuestion() {
  function lasts(part, legend) {
    const [path, shown] = [`extract.${part}`, tableOf(part)];
    const fields = shown && [
      unguessed(path, "end", "Last day", shown),
      unguessed(path, "days", "Or days of supply", shown),
    ];
    return shown && group(`lasts.${part}`, legend, row(fields));
  }
  const paths = ["treatment", "comparator"].flatMap((part) => [`extract.${part}.end`, `extract.${part}.days`]);
  return question(
    "stops",
    { isAnswered: paths.some(optional) },
    note(
      "Say how long each row lasts, and follow-up can end when treatment does. For single doses, the last day is the row’s own date.",
    ),
    lasts("treatment", "Each row of the treatment"),
    lasts("comparator", "Each row of the other treatment"),
    refillGapField(),
  );
}

const costsQuestion = () =>
  question(
    "costs",
    { isAnswered: optional("extract.events.amount") },
    note("Days in hospital need only each event’s end, above. The amounts of another outcome are chosen with it."),
    tableOf("events") && amountField(tableOf("events"), "extract.events"),
  );

export function rawTableFields(redraw) {
  const part = (name, legend, { none = undefined, ...options }, fields) => {
    const path = `extract.${name}`;
    return tablePart(
      path,
      legend,
      { start: draft.preview.parts[name], none: noTable(path, none), onChange: redraw, ...options },
      fields,
    );
  };
  const stream = (path, legend, role) =>
    tablePart(
      path,
      legend,
      {},
      dated("Values to take", ...(role === "outcomes" ? [endField, countField, amountField] : [])),
    );
  const main = [
    part("patients", "The patients", { intro: "A row for each patient, treated or not." }, patientFields),
    part(
      "treatment",
      "The treatment",
      { intro: "Treatment starts at a patient’s earliest row." },
      dated("Values that are the treatment"),
    ),
    part(
      "events",
      "The event",
      { intro: "A row for each time that it happened." },
      dated("Values that are the event", endField, countField),
    ),
    part(
      "observation",
      "When each patient is observed",
      { intro: "A row for each spell of enrolment or registration.", none: "None: the whole study period" },
      observationFields,
    ),
    periodFields(tableOf("events"), { isNeeded: !optional("extract.observation.table") }),
  ];
  const comparator = part("comparator", "The other treatment", NONE, dated("Values that are the other treatment"));
  const population = {
    intro: "Leave out those who could never be treated, as by a table of diagnoses.",
    none: "None: everyone",
  };
  return [
    main,
    questions(
      question("comparator", { isAnswered: isGiven("extract.comparator") }, note(ABOUT.comparator), comparator),
      stopsQuestion(),
      streamQuestion("signals", stream, redraw),
      streamQuestion("outcomes", stream, redraw),
      costsQuestion(),
      streamQuestion("controls", stream, redraw),
    ),
    populationFields(part("population", "Who is included", population, populationPartFields)),
    extractJsonField(),
  ];
}

export function rawTableUpload() {
  const read = (name) =>
    partOr(`extract.${name}`, REQUIRED.includes(name), () => chosenRawPart(`extract.${name}`, name));
  const parts = Object.fromEntries(
    [...REQUIRED, "observation", "comparator", "population"].map((name) => [name, read(name)]),
  );
  const streams = chosenStreams("extract.streams", chosenRawPart, eachChosenValue);
  return extractRequest({ ...parts, streams: streamParts(streams) }, streams);
}
