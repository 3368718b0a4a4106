// The options for files that do not speak for themselves.

import { folded } from "./dom.js";
import { draft } from "./draft.js";
import { choiceField, jsonField, jsonIn, row, textField, textIn } from "./fields.js";
import { merged, pruned } from "./objects.js";

const AUTOMATIC = [undefined, "Work it out"];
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
    "How to read the files",
    row(
      Object.entries(CHOICES).map(choice),
      textField(values, "format.encoding", "Text encoding", { hint: "Such as cp1252" }),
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
  return merged(pruned({ ...chosen, encoding: textIn(values, "format.encoding"), missing }), jsonIn(values, "format"));
}
