// What the extracts of raw tables and of OMOP share.

import { refusal } from "./api.js";
import { folded, note } from "./dom.js";
import { draft } from "./draft.js";
import { group, jsonField, jsonIn, numberField, numberIn, row, textField } from "./fields.js";
import { formatOptions } from "./format.js";
import { at, isObject, merged, pruned } from "./objects.js";
import { columnNamed, filesOf, optional } from "./tables.js";
import { wishesOfExtract } from "./wishes.js";
import { day } from "./wording.js";

/** With no table of spells, the period says who is observed, so it starts out as that of the events. */
export function periodFields(events, { isNeeded }) {
  const values = draft.columns;
  values.forgetGuesses("extract.period.");
  const dates = events && columnNamed(events, events.suggested.time);
  function bound(name, label, start) {
    const isDate = /^(\d{4}-\d\d-\d\d)?$/.test(values.get(`extract.period.${name}`) ?? "") && dates?.holds !== "number";
    return textField(values, `extract.period.${name}`, label, {
      type: isDate ? "date" : "text",
      start: (isNeeded && start) || "",
    });
  }
  const known = dates?.first_day
    ? ` The rows of ${events.file} run from ${day(dates.first_day)} to ${day(dates.last_day)}.`
    : "";
  return group(
    "extract.period",
    "The study period",
    note(`Keep it within the time for which your records are complete.${known}`),
    row(
      bound("from", "From", dates?.first_day),
      bound("to", "To", dates?.last_day),
      numberField(values, "extract.look_back", "Look-back (days)", {
        placeholder: 0,
        hint: "Each patient enters so much later, which shows who was already on treatment",
      }),
    ),
  );
}

export const refillGapField = () =>
  numberField(draft.columns, "extract.refill_gap", "Longest gap that does not end it (days)", { placeholder: 30 });

export function populationFields(part) {
  const fold = folded("Include only some patients", part);
  return Object.assign(fold, { open: Boolean(isGiven(part.dataset.path)) });
}

export function extractJsonField() {
  const hint = "For what has no control, such as exclusions and linked tables";
  const fold = folded(
    "More choices",
    jsonField(draft.columns, "extract", "Other fields of the extract, as JSON", { hint }),
  );
  fold.dataset.path = "more";
  return fold;
}

/** Whether the field for JSON has the whole of a part, as it has a list of tables. */
function isInJson(path) {
  try {
    const part = at({ extract: jsonIn(draft.columns, "extract") }, path);
    return Array.isArray(part) || (isObject(part) && ("table" in part || path.startsWith("extract.omop.")));
  } catch {
    return false; // Building the cohort says what is wrong with it.
  }
}

export const isGiven = (path) => optional(`${path}.table`) || isInJson(path);

/** The text for a part with no table. */
export const noTable = (path, none) => (isInJson(path) ? "As in the field for JSON" : none);

/** Reads a part, unless it is optional and has no table, or only the field for JSON has it. */
export const partOr = (path, isRequired, read) =>
  optional(`${path}.table`) || (isRequired && !isInJson(path)) ? read() : undefined;

/** Lists are not merged, so one in the JSON would silently take the place of the controls. */
function refuseClashes(chosen, given, path) {
  if (Array.isArray(given)) throw refusal(path, "is also given in the field for JSON; keep one of the two");
  if (!isObject(chosen) || !isObject(given)) return;
  for (const [name, each] of Object.entries(chosen))
    if (Object.hasOwn(given, name)) refuseClashes(each, given[name], `${path}.${name}`);
}

const tablesIn = (part) =>
  Object.entries(isObject(part) || Array.isArray(part) ? part : {}).flatMap(([key, each]) =>
    key === "table" && typeof each === "string" ? [each] : tablesIn(each),
  );

/** The request that builds the cohort, with what it asks of the design. `always` names tables to send in any case. */
export function extractRequest(parts, streams, always = []) {
  const number = (path) => numberIn(draft.columns, `extract.${path}`);
  const period = { from: number("period.from"), to: number("period.to") };
  const chosen = pruned({ ...parts, period, look_back: number("look_back"), refill_gap: number("refill_gap") }) ?? {};
  const given = jsonIn(draft.columns, "extract");
  refuseClashes(chosen, given, "extract");
  const [extract, format] = [merged(chosen, given), formatOptions()];
  const files = draft.source
    ? []
    : filesOf([...always, ...tablesIn(extract), ...Object.values(extract.omop?.tables ?? {})]);
  return {
    route: "/v1/cohorts/extract",
    fields: { extract, format },
    files,
    wishes: wishesOfExtract(extract, streams),
  };
}
