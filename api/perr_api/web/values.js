// Choosing rows by a column's commonest values.

import { refusal } from "./api.js";
import { button, fill, h, note } from "./dom.js";
import { draft } from "./draft.js";
import { group, textField, textIn, tickField } from "./fields.js";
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

export function valueChooser(path, legend, column, { byText = true } = {}) {
  const values = draft.columns;
  const ticked = values.get(`${path}.in`) ?? values.enter(`${path}.in`, new Set()).get(`${path}.in`);
  const known = valuesOf(column);
  const lost = [...ticked].filter((value) => !known.some((each) => each.value === value));
  const all = [...lost.map((value) => ({ value, rows: 0 })), ...known];
  const isWhole = column.distinct === column.common.length;
  const [list, total] = [h("div", { class: "values" }), h("p", { class: "note", role: "status" })];

  const search = () => comparable(textIn(values, `${path}.search`) ?? "");
  const found = () => all.filter((each) => comparable(shown(each)).includes(search()));
  const takesAllFound = () => values.get(`${path}.contains`);

  function showTotal() {
    const taken = takesAllFound() ? found() : all.filter(({ value }) => ticked.has(value));
    const rows = taken.reduce((sum, each) => sum + each.rows, 0);
    const least = takesAllFound() && !isWhole ? "at least " : "";
    total.textContent = `Chosen: ${least}${counted(taken.length, "value")}, in ${counted(rows, "row")}.`;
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

  const finding = (all.length > FEW || !isWhole || (byText && column.holds === "text")) && [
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

/** As an extract's test of that column. */
export function chosenValues(path) {
  const contains = draft.columns.get(`${path}.contains`);
  if (contains && textIn(draft.columns, `${path}.search`)) return { contains: textIn(draft.columns, `${path}.search`) };
  if (contains) throw refusal(`${path}.search`, "type the text that the values contain");
  if (!tickedValues(path).length) throw refusal(path, "tick at least one value");
  return { in: tickedValues(path) };
}
