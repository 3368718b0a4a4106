// One part of an extract of raw tables: its controls, what they give, and what they take of an earlier one.

import { refusal } from "./api.js";
import { fill, h } from "./dom.js";
import { draft } from "./draft.js";
import { numberIn } from "./fields.js";
import { orNothing, pruned, without } from "./objects.js";
import { chosen, columnField, columnNamed, optional } from "./tables.js";
import { chosenTests, enterTests, valueChooser } from "./values.js";

const RECORDS = { required: ["time"], others: [] };
const TREATMENT = { required: ["time"], others: ["end", "days"] };
const EVENTS = { required: ["time"], others: ["end", "count", "amount"] };

/** The columns that each kind of part has controls for, and its other settings. */
const KINDS = {
  patients: { required: [], others: ["birth_date", "death_time"], settings: ["covariates"], takesAllRows: true },
  observation: { required: ["entry"], others: ["exit"], settings: ["span", "join_within"], takesAllRows: true },
  population: { required: [], others: ["time"], settings: ["from_first_row"] },
  treatment: TREATMENT,
  comparator: TREATMENT,
  events: EVENTS,
  outcomes: EVENTS,
  signals: RECORDS,
  controls: RECORDS,
};

export function whichRows(path, shown, legend) {
  const below = h("div");
  function show() {
    const column = draft.columns.get(`${path}.by`) && columnNamed(shown, draft.columns.get(`${path}.by`));
    fill(below, column && valueChooser(`${path}.where`, legend, column));
  }
  function onChange() {
    draft.columns.forgetUnder(`${path}.where.`);
    show();
  }
  const none = draft.columns.get(`${path}.inJson`) ? "Only as in the field for JSON" : "Take every row";
  const choice = columnField(`${path}.by`, "Choose rows by", shown, shown.suggested.category, { none, onChange });
  show();
  return [choice, below];
}

function setting(path, name) {
  if (name === "join_within") return numberIn(draft.columns, `${path}.${name}`);
  return name === "covariates" ? orNothing(draft.columns.get(`${path}.${name}`) ?? []) : optional(`${path}.${name}`);
}

/**
 * A control that is not shown holds nothing, so the widest kind can read any stream.
 * @returns {Record<string, any>}
 */
export function chosenRawPart(path, kind = "outcomes") {
  const { required, others, settings = [] } = KINDS[kind];
  const entries = (names, read) => names.map((name) => [name, read(name)]);
  const part = Object.fromEntries([
    ...entries(["table", "id", ...required], (name) => chosen(`${path}.${name}`)),
    ...entries(others, (name) => optional(`${path}.${name}`)),
    ...entries(settings, (name) => setting(path, name)),
  ]);
  const by = optional(`${path}.by`);
  const tests = by ? chosenTests(`${path}.where`).map((test) => ({ [by]: test })) : [];
  return { ...part, ...(tests.length > 1 ? { any_of: tests } : { where: tests[0] }) };
}

export function eachChosenValue(path) {
  const [{ where, any_of, ...part }, by] = [chosenRawPart(path), optional(`${path}.by`)];
  const values = where?.[by].in;
  if (!values) throw refusal(path, "each value is to be a control of its own, so choose the values one by one");
  return values.map((value) => [value, { ...part, where: { [by]: { in: [value] } } }]);
}

/** Gives what is left of the part's `where` and `any_of`. */
function enterRows(path, part) {
  const alternatives = (part.any_of ?? []).flatMap(Object.entries);
  const [first] = alternatives;
  const isOfOneColumn =
    first && alternatives.length === part.any_of.length && alternatives.every(([by]) => by === first[0]);
  const choices = [
    ...(isOfOneColumn ? [[first[0], alternatives.map(([, test]) => test), without(part, "any_of")]] : []),
    ...Object.entries(part.where ?? {}).map(([by, test]) => [
      by,
      [test],
      { ...part, where: { ...part.where, [by]: undefined } },
    ]),
  ];
  const [by, , left] = choices.find(([, tests]) => enterTests(`${path}.where`, tests)) ?? ["", [], part];
  draft.columns.enter(`${path}.by`, by);
  return left;
}

/** Gives what the controls cannot hold, if anything. */
export function enterRawPart(path, kind, given) {
  const values = draft.columns;
  const part = Object.fromEntries(Object.entries(given).filter(([, value]) => value !== null));
  if (part.table.includes("*")) return part;
  const { required, others, settings = [], takesAllRows } = KINDS[kind];
  const columns = ["id", ...required, ...others];
  const left = { ...(takesAllRows ? part : enterRows(path, part)) };
  for (const name of ["table", ...columns]) values.enter(`${path}.${name}`, part[name] ?? "");
  for (const name of settings) {
    const none = name === "covariates" ? [] : false;
    values.enter(`${path}.${name}`, name === "join_within" ? String(part[name] ?? "") : (part[name] ?? none));
  }
  for (const name of ["table", ...columns, ...settings]) left[name] = undefined;
  const headers = [...columns, "by"].map((name) => values.get(`${path}.${name}`)).filter(Boolean);
  values.enter(`${path}.madeFor`, { name: part.table, headers });
  values.enter(
    `${path}.inJson`,
    ["where", "any_of", "linked"].some((name) => pruned(left[name])),
  );
  return pruned(left);
}
