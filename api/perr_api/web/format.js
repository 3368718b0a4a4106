// The options for files that do not speak for themselves.

import { folded } from "./dom.js";
import { draft } from "./draft.js";
import { choiceField, jsonField, jsonIn, row, textField, textIn } from "./fields.js";
import { merged, pruned, without } from "./objects.js";

const AUTOMATIC = [undefined, "Work it out"];
const TEXTS = ["encoding", "time_zone"];
const CHOICES = {
  date_order: ["Order of dates", AUTOMATIC, ["dmy", "Day first"], ["mdy", "Month first"], ["ymd", "Year first"]],
  decimal: ["Decimal mark", AUTOMATIC, [".", "Point"], [",", "Comma"]],
  times: [
    "Times that are numbers",
    AUTOMATIC,
    ["numbers", "Are plain numbers"],
    ["excel_dates", "Are Excel’s dates"],
    ["epoch_seconds", "Are seconds since 1970"],
  ],
  delimiter: ["Between cells", AUTOMATIC, [",", "Comma"], [";", "Semicolon"], ["\t", "Tab"], ["|", "Bar"]],
  unknown_patients: ["Rows of unknown patients", AUTOMATIC, ["ignore", "Leave them out"], ["error", "Refuse them"]],
  leading_zeros: ["Leading zeros in ids", [undefined, "Count"], ["ignore", "Do not count"]],
  id_case: ["Letter case in ids", [undefined, "Counts"], ["ignore", "Does not count"]],
};

export function formatFields(...more) {
  const values = draft.columns;
  const choice = ([name, [label, ...options]]) => choiceField(values, `format.${name}`, label, options);
  return folded(
    draft.source ? "How to read the tables" : "How to read the files",
    row(
      Object.entries(CHOICES).map(choice),
      textField(values, "format.encoding", "Text encoding", { hint: "Such as cp1252" }),
      textField(values, "format.time_zone", "Time zone", { hint: "For times that name theirs. Such as Europe/Paris" }),
      textField(values, "format.missing", "Words for no value", { hint: "With commas between, such as NA, unknown" }),
    ),
    jsonField(values, "format", "Other format options, as JSON"),
    more,
  );
}

export function formatOptions() {
  const values = draft.columns;
  const chosen = Object.fromEntries(Object.keys(CHOICES).map((name) => [name, values.get(`format.${name}`)]));
  const missing = textIn(values, "format.missing")
    ?.split(",")
    .map((word) => word.trim())
    .filter(Boolean);
  const texts = Object.fromEntries(TEXTS.map((name) => [name, textIn(values, `format.${name}`)]));
  return merged(pruned({ ...chosen, ...texts, missing }), jsonIn(values, "format"));
}

/** Takes an earlier extract's options. Its words for no value may hold commas, so they go into the field for JSON. */
export function enterFormat(format) {
  const isOffered = (name) => CHOICES[name].slice(1).some(([value]) => value === format[name]);
  const names = [...Object.keys(CHOICES).filter(isOffered), ...TEXTS.filter((name) => format[name])];
  for (const name of names) draft.columns.enter(`format.${name}`, format[name]);
  draft.columns.enterJson("format", pruned(names.reduce(without, format)));
}
