// Puts an earlier extract into the controls. Whatever they cannot hold goes into the field for JSON.

import { spelled } from "./design_values.js";
import { draft } from "./draft.js";
import { Entries } from "./fields.js";
import { enterFormat } from "./format.js";
import { at, isObject, pruned, without } from "./objects.js";
import { enterOmopPart } from "./omop.js";
import { enterRawPart } from "./raw_parts.js";
import { addStream } from "./streams.js";
import { LIST_OF_ROLE, wishesOfExtract } from "./wishes.js";

const RAW_PARTS = ["patients", "observation", "population", "treatment", "comparator", "events"];
const OMOP_PARTS = ["population", "treatment", "comparator", "outcome"];

const roleOf = (name) =>
  Object.keys(LIST_OF_ROLE).find((role) => draft.design.get(LIST_OF_ROLE[role])?.includes(spelled(name))) ?? "outcomes";

/** The design comes first, since it says what each stream is for. */
function enterExtract(extract) {
  const values = draft.columns;
  const [root, names, enterPart] = extract.omop
    ? ["extract.omop", OMOP_PARTS, enterOmopPart]
    : ["extract", RAW_PARTS, enterRawPart];
  const parts = extract.omop ?? extract;
  const left = { ...parts };
  const canHold = (part) => isObject(part) && !extract.omop?.tables; // The controls know OMOP's tables by name.
  values.enter("isEarlier", true).enter("kind", extract.omop ? "omop" : "tables");
  for (const name of names) {
    values.enter(`${root}.${name}.table`, "");
    left[name] = canHold(parts[name]) ? enterPart(`${root}.${name}`, name, parts[name]) : (parts[name] ?? undefined);
  }

  // A stream that the controls hold only in part could be renamed or removed there, and leave the rest behind.
  const streams = [];
  for (const [name, part] of Object.entries(parts.streams ?? {})) {
    const role = roleOf(name);
    const isHeld = canHold(part) && !enterPart("trial", role, part);
    values.forgetUnder("trial.");
    if (!isHeld) continue;
    const path = addStream(role);
    values.enter(`${path}.name`, name).enter(`${path}.each`, false);
    enterPart(`${path}.rows`, role, part);
    left.streams = { ...left.streams, [name]: undefined };
    streams.push({ name, role });
  }

  let others = extract.omop ? { ...extract, omop: left } : left;
  for (const path of ["period.from", "period.to", "look_back", "refill_gap"]) {
    values.enter(`extract.${path}`, String(at(extract, path) ?? ""));
    others = without(others, path);
  }
  enterFormat(extract.format ?? {});
  values.enterJson("extract", pruned(without(others, "format")));
  draft.wishes = wishesOfExtract(extract, streams);
}

/** For other records than before, since a source's values are typed and a file's are ticked. */
export function resetColumns() {
  Object.assign(draft, { columns: new Entries(), preview: null });
  if (draft.earlierExtract) enterExtract(draft.earlierExtract);
}
