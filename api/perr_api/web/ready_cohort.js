// The columns of a ready-made cohort: a table of patients and one of events, or one long table of both.

import { refusal } from "./api.js";
import { fill, folded, h, note } from "./dom.js";
import { draft } from "./draft.js";
import { group, numberIn, row, textField, textIn, tickField } from "./fields.js";
import { formatOptions } from "./format.js";
import { merged, pruned } from "./objects.js";
import { ABOUT, question, questions } from "./questions.js";
import { chosen, columnField, describesPatients, isOneOfSheets, optional, tableNamed, tablePart } from "./tables.js";
import { wishesOf } from "./wishes.js";

const PATIENTS = "format.columns.patients";
const EVENTS = "format.columns.events";
const STREAMS = "format.columns.streams";
const LABELS = {
  patients: {
    id: "Patient id",
    entry: "First day observed",
    exit: "Last day observed",
    treatment_start: "Start of treatment",
    death_time: "Date of death",
    match_set: "Your own matched set",
    treatment_end: "Last day of treatment",
    comparator_start: "Start of the other treatment",
    comparator_end: "Last day of the other treatment",
  },
  events: {
    id: "Patient id",
    time: "Date",
    end: "End",
    start: "Start of interval",
    stop: "End of interval",
    status: "Status",
    count: "Number of events",
    amount: "Amount",
  },
  streams: {
    id: "Patient id",
    stream: "Kind of record",
    time: "Date",
    end: "End",
    count: "Number of events",
    amount: "Amount",
  },
};
const REQUIRED = ["id", "exit", "stream"];
// An upload finds these among the covariates, so it can be told to pass over them.
const AMONG_COVARIATES = ["treatment_end", "comparator_start", "comparator_end"];
// Other fields are filled in only if an upload would take them by their headers.
const LOOSELY_GUESSED = ["id", "entry", "exit", "treatment_start", "death_time", "time"];

const isLong = () => !optional(`${EVENTS}.table`);

const recognised = (shown, part) => shown.recognised[isLong() && part !== "streams" ? "long" : part];

function fieldsFor(part, shown, names) {
  const known = recognised(shown, part);
  return names.map((name) => {
    const isTaken = Object.values(known).includes(shown.suggested[name]);
    const isGuessed =
      LOOSELY_GUESSED.includes(name) &&
      !isTaken &&
      !(name === "time" && part === "events" && (isLong() || known.status));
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
  const fields = fieldsFor("events", shown, [...(isLong() ? [] : ["id"]), "time", "end", "count"]);
  fields.at(-2).dataset.also = "ends";
  return [row(fields), intervals];
}

/** The patients' columns that no control has taken, and that an upload would store as they are. */
function otherColumns(shown) {
  const parts = isLong() ? ["patients", "events"] : ["patients"];
  const isForced = (name) => ![...AMONG_COVARIATES, "count", "amount"].includes(name);
  const taken = parts.flatMap((part) =>
    Object.keys(LABELS[part]).map(
      (name) => optional(`format.columns.${part}.${name}`) ?? (isForced(name) && recognised(shown, "patients")[name]),
    ),
  );
  return shown.columns.filter(({ header }) => header && !taken.includes(header));
}

function columnsToKeep(shown) {
  const isDeclined = ({ header }) => Object.values(recognised(shown, "patients")).includes(header);
  // An upload may read such a column as the flag of being treated in each interval.
  const isFlag = ({ holds, distinct }) => isLong() && holds === "number" && distinct === 2;
  const tick = (column) =>
    tickField(draft.columns, `${PATIENTS}.keep.${column.header}`, column.header, {
      start: !isDeclined(column) && (isFlag(column) || describesPatients(shown, column)),
    });
  if (!otherColumns(shown).length) return null;
  const keep = group(
    "format.covariates",
    "Columns to keep, for matching and subgroups",
    note("The others are not stored. Leave out names and addresses."),
    h("div", { class: "ticks" }, otherColumns(shown).map(tick)),
  );
  keep.dataset.also = "keep";
  return keep;
}

function moreQuestions(patients, events) {
  function ofColumns(name, about, part, shown, names) {
    const fields = shown && row(fieldsFor(part, shown, names));
    const isAnswered = names.some((each) => optional(`format.columns.${part}.${each}`));
    return question(name, { isAnswered }, note(about), fields);
  }
  const streams = tablePart(
    STREAMS,
    "The other records",
    { start: draft.preview.parts.streams, none: "None" },
    (shown) => row(fieldsFor("streams", shown, Object.keys(LABELS.streams))),
  );
  return questions(
    ofColumns("comparator", ABOUT.comparator, "patients", patients, ["comparator_start"]),
    ofColumns(
      "stops",
      "If it does, follow-up can end there. An empty cell means that it has not ended.",
      "patients",
      patients,
      ["treatment_end", "comparator_end"],
    ),
    ofColumns(
      "costs",
      "An amount is a number for each event, such as its cost. Days in hospital need only each event’s end, above.",
      "events",
      events,
      ["amount"],
    ),
    question(
      "streams",
      {
        isAnswered: optional(`${STREAMS}.table`),
        also: ["question.signals", "question.outcomes", "question.controls"],
      },
      note(
        "One table holds more outcomes, negative controls and what else brings on treatment, with a column that says which each row is. The design then asks what each is for.",
      ),
      streams,
    ),
  );
}

export function readyCohortFields(redraw) {
  const { parts } = draft.preview;
  if (draft.preview.tables[0].upload === null)
    return note("A ready-made cohort cannot be in a zip. Give its files themselves.");
  function patientsChanged() {
    if (isLong()) draft.columns.forgetUnder(`${EVENTS}.`);
    redraw();
  }
  // The events come first, since the patients' guesses depend on whether there is a table of them.
  const events = tablePart(
    EVENTS,
    "The events",
    {
      start: parts.events,
      none: "None: they are in the patients’ table",
      intro: "A row for each event.",
      onChange: redraw,
    },
    eventFields,
  );
  const patients = tablePart(
    PATIENTS,
    "The patients",
    { start: parts.patients, intro: "Everyone in the study, treated or not.", onChange: patientsChanged },
    (shown) =>
      row(
        fieldsFor(
          "patients",
          shown,
          Object.keys(LABELS.patients).filter((name) => !AMONG_COVARIATES.includes(name)),
        ),
        textField(draft.columns, "format.data_until", "The records end on", {
          hint: "Such as 2024-12-31. An empty or later last day becomes this",
        }),
      ),
  );
  const shown = tableNamed(optional(`${PATIENTS}.table`));
  if (isLong() && shown) events.append(h("div", {}, eventFields(shown)));
  const more = moreQuestions(shown, isLong() ? shown : tableNamed(optional(`${EVENTS}.table`)));
  const kept = h("div");
  const showKept = () => fill(kept, shown && columnsToKeep(shown));
  for (const part of [patients, events, more])
    part.addEventListener("change", ({ target }) => target.matches("select") && part.isConnected && showKept());
  patients.append(showKept());
  return [patients, events, more];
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
  const streams = tableNamed(optional(`${STREAMS}.table`));
  const sheet = (shown) => (shown && isOneOfSheets(shown) ? shown.sheet : undefined);
  const leftOut = otherColumns(patients).filter(({ header }) => !draft.columns.get(`${PATIENTS}.keep.${header}`));
  const format = pruned({
    covariates: Object.fromEntries(leftOut.map(({ header }) => [header, "ignore"])),
    columns: {
      patients: headers("patients", patients),
      events: headers("events", events ?? patients),
      streams: streams && headers("streams", streams),
    },
    event_counts: recognised(events ?? patients, "events").count && !optional(`${EVENTS}.count`) ? "ignore" : undefined,
    sheets: { patients: sheet(patients), events: sheet(events), streams: sheet(streams) },
    data_until: numberIn(draft.columns, "format.data_until"),
    event_status: textIn(draft.columns, "format.event_status")
      ?.split(",")
      .map((status) => status.trim()),
  });
  const files = Object.entries({ patients, events, streams }).filter(([, shown]) => shown);
  if (files.some(([, shown]) => shown.uploads.length > 1))
    throw refusal("kind", "only raw tables can be in parts; join the parts in one file, or remove all but one");
  // A column that was only recognised changes no design.
  const isChosen = (path) => draft.columns.wasEntered(path) && optional(path);
  return {
    wishes: wishesOf({
      hasComparator: isChosen(`${PATIENTS}.comparator_start`),
      stops: isChosen(`${PATIENTS}.treatment_end`) || isChosen(`${PATIENTS}.comparator_end`),
      hasCosts: isChosen(`${EVENTS}.amount`),
    }),
    route: "/v1/cohorts",
    fields: { format: merged(format, formatOptions()) },
    files: files.map(([part, shown]) => [part, draft.preview.files[shown.upload]]),
  };
}

/** An upload cannot be told to pass over a header that it knows, so a choice of "None" may not have held. */
export function checkReading({ reading }) {
  for (const { table, columns } of reading.files) {
    for (const { role, header } of columns) {
      const path = `format.columns.${table === "streams" || role in LABELS.patients ? table : "events"}.${role}`;
      const isPassedOver = path === `${EVENTS}.count`;
      if (!isPassedOver && draft.columns.wasEntered(path) && !draft.columns.get(path)) {
        throw refusal(path, `perr always reads a column \`${header}\` as this. Choose it, or rename it in the file`);
      }
    }
  }
}
