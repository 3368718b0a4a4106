// The columns of a ready-made cohort: a table of patients and one of events, or one long table of both.

import { refusal } from "./api.js";
import { fill, folded, h, note } from "./dom.js";
import { draft } from "./draft.js";
import { group, numberIn, row, textField, textIn, tickField } from "./fields.js";
import { formatOptions } from "./format.js";
import { merged, pruned } from "./objects.js";
import { chosen, columnField, describesPatients, isOneOfSheets, optional, tableNamed, tablePart } from "./tables.js";

const PATIENTS = "format.columns.patients";
const EVENTS = "format.columns.events";
const LABELS = {
  patients: {
    id: "Patient id",
    entry: "First day observed",
    exit: "Last day observed",
    treatment_start: "Start of treatment",
    death_time: "Date of death",
    match_set: "Your own matched set",
  },
  events: {
    id: "Patient id",
    time: "Date",
    end: "End",
    start: "Start of interval",
    stop: "End of interval",
    status: "Status",
  },
};
const REQUIRED = ["id", "exit"];
// Other fields are filled in only if an upload would take them by their headers.
const LOOSELY_GUESSED = ["id", "entry", "exit", "treatment_start", "death_time", "time"];

const isLong = () => !optional(`${EVENTS}.table`);

const recognised = (shown, part) => shown.recognised[isLong() ? "long" : part];

function fieldsFor(part, shown, names) {
  const known = recognised(shown, part);
  return names.map((name) => {
    const isTaken = Object.values(known).includes(shown.suggested[name]);
    const isGuessed = LOOSELY_GUESSED.includes(name) && !isTaken && !(name === "time" && (isLong() || known.status));
    const start = known[name] ?? (isGuessed ? shown.suggested[name] : undefined);
    const none = REQUIRED.includes(name) ? undefined : "None";
    return columnField(`format.columns.${part}.${name}`, LABELS[part][name], shown, start, { none });
  });
}

function eventFields(shown) {
  const intervals = folded(
    "If each row is an interval, or only some rows are events",
    row(
      fieldsFor("events", shown, ["start", "stop", "status"]),
      textField(draft.columns, "format.event_status", "Statuses that are events", { hint: "With commas between" }),
    ),
  );
  intervals.open = Boolean(optional(`${EVENTS}.status`));
  return [row(fieldsFor("events", shown, isLong() ? ["time", "end"] : ["id", "time", "end"])), intervals];
}

/** The patients' columns that no control has taken, and that an upload would store as they are. */
function otherColumns(shown) {
  const parts = isLong() ? ["patients", "events"] : ["patients"];
  const taken = parts.flatMap((part) =>
    Object.keys(LABELS[part]).map(
      (name) => optional(`format.columns.${part}.${name}`) ?? recognised(shown, "patients")[name],
    ),
  );
  return shown.columns.filter(({ header }) => header && !taken.includes(header));
}

function columnsToKeep(shown) {
  // An upload reads such columns as a treatment's end, a count, or the flag of being treated in each interval.
  const isUsed = ({ header, holds, distinct }) =>
    Object.values(recognised(shown, "patients")).includes(header) || (isLong() && holds === "number" && distinct === 2);
  const tick = (column) =>
    tickField(draft.columns, `${PATIENTS}.keep.${column.header}`, column.header, {
      start: isUsed(column) || describesPatients(shown, column),
    });
  return (
    otherColumns(shown).length > 0 &&
    group(
      "format.covariates",
      "Columns to keep, for matching and subgroups",
      note("The others are not stored. Leave out names and addresses."),
      h("div", { class: "ticks" }, otherColumns(shown).map(tick)),
    )
  );
}

export function readyCohortFields() {
  const { parts } = draft.preview;
  if (draft.preview.tables[0].upload === null)
    return note("A ready-made cohort cannot be in a zip. Give its files themselves.");
  const inLongTable = h("div");
  function showLong() {
    const shown = tableNamed(optional(`${PATIENTS}.table`));
    fill(inLongTable, isLong() && shown && eventFields(shown));
  }
  function patientsChanged() {
    if (isLong()) draft.columns.forgetUnder(`${EVENTS}.`);
    showLong();
  }
  // The events come first, since the patients' guesses depend on whether there is a table of them.
  const events = tablePart(
    EVENTS,
    "The events",
    {
      start: parts.events,
      none: "None: they are in the patients’ table",
      intro: "A row for each event.",
      onChange: showLong,
    },
    eventFields,
  );
  const patients = tablePart(
    PATIENTS,
    "The patients",
    {
      start: parts.patients,
      intro: "Everyone in the study, treated or not.",
      onChange: patientsChanged,
    },
    (shown) =>
      row(
        fieldsFor("patients", shown, Object.keys(LABELS.patients)),
        textField(draft.columns, "format.data_until", "The records end on", {
          hint: "Such as 2024-12-31. An empty or later last day becomes this",
        }),
      ),
  );
  const kept = h("div");
  function showKept() {
    const shown = tableNamed(optional(`${PATIENTS}.table`));
    fill(kept, shown && columnsToKeep(shown));
  }
  for (const part of [patients, events])
    part.addEventListener("change", ({ target }) => target.matches("select") && showKept());
  patients.append(kept);
  events.append(inLongTable);
  showLong();
  showKept();
  return [patients, events];
}

/** Only what an upload would not work out by itself, so that the cohort is the one that a plain upload gives. */
function headers(part, shown) {
  const names = Object.keys(LABELS[part]).filter((name) => !(part === "events" && name === "id" && isLong()));
  const choices = names.map((name) => [
    name,
    (REQUIRED.includes(name) ? chosen : optional)(`format.columns.${part}.${name}`),
  ]);
  return Object.fromEntries(choices.filter(([name, header]) => header !== recognised(shown, part)[name]));
}

export function readyCohortUpload() {
  if (draft.preview.tables[0].upload === null) throw refusal("kind", "a zip can only hold raw tables");
  const patients = tableNamed(chosen(`${PATIENTS}.table`));
  const events = tableNamed(optional(`${EVENTS}.table`));
  const sheet = (shown) => (shown && isOneOfSheets(shown) ? shown.sheet : undefined);
  const leftOut = otherColumns(patients).filter(({ header }) => !draft.columns.get(`${PATIENTS}.keep.${header}`));
  const format = pruned({
    covariates: Object.fromEntries(leftOut.map(({ header }) => [header, "ignore"])),
    columns: { patients: headers("patients", patients), events: headers("events", events ?? patients) },
    sheets: { patients: sheet(patients), events: sheet(events) },
    data_until: numberIn(draft.columns, "format.data_until"),
    event_status: textIn(draft.columns, "format.event_status")
      ?.split(",")
      .map((status) => status.trim()),
  });
  const files = Object.entries({ patients, events }).filter(([, shown]) => shown);
  if (files.some(([, shown]) => shown.uploads.length > 1))
    throw refusal("kind", "only raw tables can be in parts; join the parts in one file, or remove all but one");
  return {
    route: "/v1/cohorts",
    fields: { format: merged(format, formatOptions()) },
    files: files.map(([part, shown]) => [part, draft.preview.files[shown.upload]]),
  };
}

/** An upload cannot be told to pass over a header that it knows, so a choice of "None" may not have held. */
export function checkReading({ reading }) {
  for (const { table, columns } of reading.files) {
    for (const { role, header } of columns) {
      const path = `format.columns.${role in LABELS.patients ? table : "events"}.${role}`;
      if (draft.columns.wasEntered(path) && !draft.columns.get(path)) {
        throw refusal(path, `perr always reads a column \`${header}\` as this. Choose it, or rename it in the file`);
      }
    }
  }
}
