// Choosing rows by a column's commonest values.

import { refusal } from "./api.js";
import { button, fill, h, note } from "./dom.js";
import { draft } from "./draft.js";
import { choiceField, group, row, textField, textIn, tickField } from "./fields.js";
import { count, counted } from "./wording.js";

const MOST_SHOWN = 100;
const FEW = 12;

const comparable = (text) => text.normalize("NFC").toLowerCase();
const shown = ({ value, name }) => (name ? `${value} (${name})` : value);

/** An extract is blind to letter case, so values that differ only in that are counted together. */
function valuesOf(column) {
  const found = new Map();
  for (const { value, rows, name } of column.common) {
    const known = found.get(comparable(value)) ?? { value, rows: 0 };
    found.set(comparable(value), { value: known.value, rows: known.rows + rows, name });
  }
  return [...found.values()].sort((a, b) => b.rows - a.rows);
}

const TESTS = [
  ["in", "Is one of these"],
  ["contains", "Contains one of these"],
  ["starts_with", "Starts with one of these"],
  ["codes", "Is one of these codes, as in I50*"],
];

/** A source shows no values, so they are typed. */
const typedValues = (path, legend) =>
  group(
    path,
    legend,
    row(choiceField(draft.columns, `${path}.test`, "The value", TESTS)),
    textField(draft.columns, `${path}.typed`, "One on each line", {
      tag: "textarea",
      rows: 3,
      hint: "Letter case does not matter",
    }),
  );

export function valueChooser(path, legend, column, { byText = true } = {}) {
  if (draft.source) return typedValues(path, legend);
  const values = draft.columns;
  const ticked = values.get(`${path}.in`) ?? values.enter(`${path}.in`, new Set()).get(`${path}.in`);
  const known = valuesOf(column);
  const spellings = new Map(known.map(({ value }) => [comparable(value), value]));
  const respelled = [...ticked].map((value) => spellings.get(comparable(value)) ?? value);
  ticked.clear();
  for (const value of respelled) ticked.add(value);
  const lost = [...ticked].filter((value) => !spellings.has(comparable(value)));
  const all = [...lost.map((value) => ({ value, rows: 0 })), ...known];
  const isWhole = column.distinct === column.common.length;
  const [list, total] = [h("div", { class: "values" }), h("p", { class: "note", role: "status" })];

  const search = () => comparable(textIn(values, `${path}.search`) ?? "");
  const found = () => all.filter((each) => comparable(shown(each)).includes(search()));
  const takesAllFound = () => values.get(`${path}.contains`);

  function showTotal() {
    const containing = new Set(takesAllFound() ? found() : []);
    const taken = all.filter((each) => ticked.has(each.value) || containing.has(each));
    const listed = new Set(found());
    const unseen = taken.filter((each) => !listed.has(each)).map(shown);
    const also = unseen.length
      ? ` That includes your earlier ${unseen.length > FEW ? "ticks" : unseen.join(", ")}.`
      : "";
    const rows = taken.reduce((sum, each) => sum + each.rows, 0);
    const least = takesAllFound() && !isWhole ? "at least " : "";
    total.textContent = `Chosen: ${least}${counted(taken.length, "value")}, in ${counted(rows, "row")}.${also}`;
  }

  function item({ value, rows, name }) {
    const onchange = ({ target }) => {
      ticked[target.checked ? "add" : "delete"](value);
      showTotal();
    };
    const state = { checked: takesAllFound() || ticked.has(value), disabled: takesAllFound() };
    const box = h("input", { type: "checkbox", ...state, onchange });
    const label = h("span", {}, shown({ value, name }));
    return h("label", {}, box, label, " ", h("span", { class: "count" }, counted(rows, "row")));
  }

  function show() {
    const more = found().length - MOST_SHOWN;
    fill(list, found().slice(0, MOST_SHOWN).map(item), more > 0 && note(`Search to see ${count(more)} more.`));
    list.tabIndex = takesAllFound() ? 0 : -1; // Its disabled boxes give a keyboard no way to scroll it.
    showTotal();
  }

  function untick() {
    ticked.clear();
    show();
  }

  const finding = (all.length > FEW || !isWhole || takesAllFound() || (byText && column.holds === "text")) && [
    textField(values, `${path}.search`, "Find values", { type: "search", onChange: show }),
    byText && tickField(values, `${path}.contains`, "Take every value that contains this text", { onChange: show }),
  ];
  show();
  return group(
    path,
    legend,
    finding,
    !isWhole && note("This column has too many values to list them all."),
    list,
    h("div", { class: "beside" }, total, all.length > FEW && button("Untick all", untick, "link")),
  );
}

export const tickedValues = (path) => [...(draft.columns.get(`${path}.in`) ?? [])];

/** As an extract's tests of that column, of which a row must pass one. */
export function chosenTests(path) {
  const values = draft.columns;
  if (draft.source) {
    const typed = (values.get(`${path}.typed`) ?? "")
      .split("\n")
      .map((line) => line.trim())
      .filter(Boolean);
    if (!typed.length) throw refusal(path, "type at least one value");
    return [{ [values.get(`${path}.test`)]: typed }];
  }
  const contains = values.get(`${path}.contains`) && textIn(values, `${path}.search`);
  if (values.get(`${path}.contains`) && !contains)
    throw refusal(`${path}.search`, "type the text that the values contain");
  const ticked = tickedValues(path).filter((value) => !(contains && comparable(value).includes(comparable(contains))));
  if (!contains && !ticked.length) throw refusal(path, "tick at least one value");
  return [ticked.length > 0 && { in: ticked }, contains && { contains }].filter(Boolean);
}

/** The other way. False, with nothing entered, if the controls cannot hold those tests. */
export function enterTests(path, tests) {
  const values = draft.columns;
  const given = tests.flatMap(Object.entries).map(([test, texts]) => [test, [texts].flat()]);
  // A number matches more than its text does, and a count of withheld values is no value.
  const isPlain = (text) => typeof text === "string" && !/\n|^\(.* withheld\)$/.test(text);
  if (given.length !== tests.length || !given.every(([, texts]) => texts.every(isPlain))) return false;
  if (draft.source) {
    const [[test, texts], ...more] = given;
    if (more.length || !TESTS.some(([name]) => name === test)) return false;
    return Boolean(values.enter(`${path}.test`, test).enter(`${path}.typed`, texts.join("\n")));
  }
  const { in: ticked = [], contains = [], ...others } = Object.fromEntries(given);
  if (new Map(given).size < given.length || Object.keys(others).length || contains.length > 1) return false;
  values.enter(`${path}.in`, new Set(ticked)).enter(`${path}.search`, contains[0] ?? "");
  return Boolean(values.enter(`${path}.contains`, contains.length > 0));
}
