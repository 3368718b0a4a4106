// The tables of a preview: their first rows, and controls that choose one and its columns.

import { refusal } from "./api.js";
import { fill, folded, h, note, table } from "./dom.js";
import { draft } from "./draft.js";
import { choiceField, group } from "./fields.js";
import { counted } from "./wording.js";

const MOST_LEVELS = 20;

export const tableNamed = (name) => draft.preview.tables.find((each) => each.name === name);

export const columnNamed = (shown, header) => shown.columns.find((column) => column.header === header);

/** Whether to tick a column at first. Names and addresses have too many values for that. */
export function describesPatients(shown, { header, holds, distinct, filled }) {
  if (holds === "number" && /^(anchor_)?age$/i.test(header)) return !shown.suggested.birth_date;
  const patients = Math.min(filled, columnNamed(shown, shown.suggested.id)?.distinct ?? filled);
  return holds !== "date" && distinct > 1 && distinct <= Math.min(MOST_LEVELS, patients / 5);
}

/** A sheet needs naming only beside others of its workbook. */
export const isOneOfSheets = (shown) =>
  shown.upload !== null && draft.preview.tables.filter(({ upload }) => upload === shown.upload).length > 1;

const titleOf = (shown) => (isOneOfSheets(shown) ? `${shown.file}, sheet ${shown.sheet}` : shown.file);

export function firstRows(shown, open = true) {
  const headings = ["Row", ...shown.columns.map(({ header }) => header || "(no header)")];
  const rows = shown.first_rows.map((cells, position) => [String(shown.row_numbers[position]), ...cells]);
  const cells = table(`First rows of ${titleOf(shown)}`, headings, rows);
  cells.dataset.file = shown.file;
  cells.classList.add("rows");
  const how = shown.encoding && shown.encoding !== "utf-8" && note(`Its text was read as ${shown.encoding}.`);
  return Object.assign(
    folded(`${titleOf(shown)}: the first ${shown.first_rows.length} of ${counted(shown.rows, "row")}`, cells, how),
    { open },
  );
}

/**
 * `none` is the text for leaving it out. Without that, it must be chosen.
 * @param {string} path
 * @param {string} label
 * @param {any} shown A table of the preview
 * @param {string | undefined} start
 * @param {import("./fields.js").FieldOptions & { none?: string }} [options]
 */
export function columnField(path, label, shown, start, { none, ...options } = {}) {
  const headers = shown.columns.filter(({ header }) => header).map(({ header }) => [header, header]);
  return choiceField(draft.columns, path, label, [["", none ?? "Choose…"], ...headers], { start, ...options });
}

/**
 * A choice of table, and under it the controls that `fields` makes for that table.
 * @param {string} path
 * @param {string} legend
 * @param {{ start?: string, none?: string, among?: any[], onChange?: () => void, intro?: string }} options
 */
export function tablePart(path, legend, { start, none, among = draft.preview.tables, onChange, intro }, fields) {
  const [values, below] = [draft.columns, h("div")];
  function show() {
    const shown = tableNamed(values.get(`${path}.table`));
    fill(below, shown && [firstRows(shown), fields(shown)]);
  }
  function changed() {
    const name = values.get(`${path}.table`);
    values.forgetUnder(`${path}.`);
    values.enter(`${path}.table`, name);
    show();
    onChange?.();
  }
  const options = [["", none ?? "Choose…"], ...among.map((each) => [each.name, titleOf(each)])];
  const choice = choiceField(values, `${path}.table`, "Table", options, { start, onChange: changed });
  show();
  return group(path, legend, intro && note(intro), choice, below);
}

export function chosen(path) {
  if (!draft.columns.get(path)) throw refusal(path, "choose one");
  return draft.columns.get(path);
}

export const optional = (path) => draft.columns.get(path) || undefined;

/** The parts of a form that carry these tables to an extract. */
export function filesOf(names) {
  const { files, tables } = draft.preview;
  if (tables[0].upload === null) return [["archive", files[0]]];
  const chosenTables = tables.filter(({ name }) => names.includes(name));
  return chosenTables.flatMap(({ name, uploads }) => uploads.map((upload) => [name, files[upload]]));
}
