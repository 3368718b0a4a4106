// The tables of a preview: their first rows, and controls that choose one and its columns.

import { refusal } from "./api.js";
import { button, fill, folded, h, note, table } from "./dom.js";
import { draft } from "./draft.js";
import { choiceField, group } from "./fields.js";
import { counted } from "./wording.js";

const MOST_LEVELS = 20;

export const tableNamed = (name) => draft.preview.tables.find((each) => each.name === name);

export const columnNamed = (shown, header) => shown.columns.find((column) => column.header === header);

/** Without its folder or schema. */
export const bareName = (name) => name.split(/[/.]/).pop().toLowerCase();

const letters = (name) => name.toLowerCase().replace(/[^\p{L}\p{N}]/gu, "");

const theOnly = (items) => (items.length === 1 ? items[0] : undefined);

/** The table's own spelling of a header, if it has one. */
export const headerLike = (shown, name) =>
  (columnNamed(shown, name) ?? theOnly(shown.columns.filter(({ header }) => letters(header) === letters(name))))
    ?.header ?? name;

/** Whether to tick a column at first. Names and addresses have too many values for that. */
export function describesPatients(shown, { header, holds, distinct, filled }) {
  if (holds === "number" && /^(anchor_)?age$/i.test(header)) return !shown.suggested.birth_date;
  if (draft.source) return /^(sex|gender)$/i.test(header);
  const patients = Math.min(filled, columnNamed(shown, shown.suggested.id)?.distinct ?? filled);
  return holds !== "date" && distinct > 1 && distinct <= Math.min(MOST_LEVELS, patients / 5);
}

/** A sheet needs naming only beside others of its workbook. */
export const isOneOfSheets = (shown) =>
  shown.upload != null && draft.preview.tables.filter(({ upload }) => upload === shown.upload).length > 1;

const titleOf = (shown) => (isOneOfSheets(shown) ? `${shown.file}, sheet ${shown.sheet}` : shown.file);

function firstRows(shown) {
  const headings = ["Row", ...shown.columns.map(({ header }) => header || "(no header)")];
  const rows = shown.first_rows.map((cells, position) => [String(shown.row_numbers[position]), ...cells]);
  const cells = table(`First rows of ${titleOf(shown)}`, headings, rows);
  Object.assign(cells.dataset, { file: shown.file, sheet: shown.sheet ?? "" });
  cells.classList.add("rows");
  const how = shown.encoding && shown.encoding !== "utf-8" && note(`Its text was read as ${shown.encoding}.`);
  return Object.assign(
    folded(`${titleOf(shown)}: the first ${shown.first_rows.length} of ${counted(shown.rows, "row")}`, cells, how),
    { open: true },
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
  if (draft.columns.get(path)) draft.columns.set(path, headerLike(shown, draft.columns.get(path)));
  const choices = [["", none ?? "Choose…"], ...headers];
  return choiceField(draft.columns, path, label, choices, { start, lacking: "not found", ...options });
}

/** A mended copy has the same columns, but for one whose header was the fault. */
function isCopy(shown, { headers }) {
  const shared = headers.filter((header) => columnNamed(shown, headerLike(shown, header)));
  return shared.length >= Math.max(headers.length - 1, 2);
}

/** Files that came after this part's table, and may be its mended copy. */
function newerCopies(path, among) {
  const madeFor = draft.columns.get(`${path}.madeFor`);
  const isNewer = ({ name }) => madeFor?.beside && !madeFor.beside.includes(name);
  return among.filter((each) => isNewer(each) && isCopy(each, madeFor));
}

/** One of the two names may have a folder or a schema before it. */
function isSameTable(...names) {
  const [first, second] = names.map((name) => name.split(/[/.]/).map(letters).reverse());
  return first.every((step, position) => (second[position] ?? step) === step);
}

/** Moves a part whose table is gone to the same table under another name. Says so if that is another file. */
function followTable(path, among) {
  const name = draft.columns.get(`${path}.table`);
  if (!name || tableNamed(name)) return null;
  const same = theOnly(among.filter((each) => isSameTable(each.name, name)));
  const next = same ?? theOnly(newerCopies(path, among));
  if (next) draft.columns.set(`${path}.table`, next.name);
  const old = draft.columns.get(`${path}.madeFor`)?.title;
  return next && !same && note(`${titleOf(next)} has taken the place of ${old}, with your choices.`);
}

function aboutCopies(path, shown, among, use) {
  const parts = shown.uploads?.map((upload) => draft.preview.files[upload].name) ?? [];
  if (parts.length > 1)
    return note(`These files are read as one table: ${parts.join(", ")}. If one is a mended copy, remove the other.`);
  return newerCopies(path, among).map((copy) =>
    note(
      `${titleOf(copy)} has the same columns. `,
      button(`Use ${titleOf(copy)} instead`, () => use(copy.name), "link"),
    ),
  );
}

/**
 * A choice of table, and under it the controls that `fields` makes for that table.
 * @param {string} path
 * @param {string} legend
 * @param {{ start?: string, none?: string, among?: any[], onChange?: () => void, intro?: string }} options
 * @param {(shown: any, path: string) => any} fields
 */
export function tablePart(path, legend, { start, none, among = draft.preview.tables, onChange, intro }, fields) {
  const [values, below] = [draft.columns, h("div")];
  const followed = followTable(path, among);

  function show() {
    const shown = tableNamed(values.get(`${path}.table`));
    const madeFor = values.get(`${path}.madeFor`);
    if (shown && !(madeFor?.name === shown.name && madeFor.beside)) {
      const [headers, beside] = [shown.columns.map(({ header }) => header), among.map(({ name }) => name)];
      values.enter(`${path}.madeFor`, { name: shown.name, title: titleOf(shown), headers, beside });
    }
    fill(
      below,
      shown && [aboutCopies(path, shown, among, use), shown.first_rows && firstRows(shown), fields(shown, path)],
    );
  }

  function changed() {
    const [name, madeFor] = [values.get(`${path}.table`), values.get(`${path}.madeFor`)];
    if (name && madeFor && tableNamed(name) && isCopy(tableNamed(name), madeFor)) values.forgetGuesses(`${path}.`);
    else values.forgetUnder(`${path}.`);
    values.enter(`${path}.table`, name);
    show();
    onChange?.();
  }

  function use(name) {
    const select = choice.querySelector("select");
    select.selectedIndex = options.findIndex(([value]) => value === name);
    select.focus();
    select.dispatchEvent(new Event("change", { bubbles: true }));
  }

  const options = [["", none ?? "Choose…"], ...among.map((each) => [each.name, titleOf(each)])];
  const choice = choiceField(values, `${path}.table`, "Table", options, {
    start,
    onChange: changed,
    lacking: "not found",
  });
  show();
  return group(path, legend, intro && note(intro), choice, followed, below);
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
  // The field for JSON may name a table in another way, such as `claims_*`, which only the service can follow.
  const chosenTables = names.every(tableNamed) ? tables.filter(({ name }) => names.includes(name)) : tables;
  return chosenTables.flatMap(({ name, uploads }) => uploads.map((upload) => [name, files[upload]]));
}
