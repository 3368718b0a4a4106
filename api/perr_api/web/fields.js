// Labelled controls. Each keeps its value in some `Entries`, under the path by which the service's errors name it.

import { refusal } from "./api.js";
import { h } from "./dom.js";
import { isObject, pathsIn } from "./objects.js";

/**
 * @typedef {object} FieldOptions
 * @property {string} [hint] Shown under the control
 * @property {unknown} [start] The value until one is entered
 * @property {() => void} [onChange]
 */

export class Entries extends Map {
  #entered = new Set();

  /** Sets what a person chose, as against a guess. */
  enter(path, value) {
    this.#entered.add(path);
    return this.set(path, value);
  }

  /** Fills a field for JSON with what no control can hold. */
  enterJson(path, object) {
    return this.enter(path, object ? JSON.stringify(object, null, 1) : "").enter(
      `${path}.kept`,
      object && pathsIn(object, 2),
    );
  }

  wasEntered(path) {
    return this.#entered.has(path);
  }

  forget(isForgotten) {
    for (const path of [...this.keys()].filter(isForgotten)) {
      this.delete(path);
      this.#entered.delete(path);
    }
  }

  forgetUnder(prefix) {
    this.forget((path) => path.startsWith(prefix));
  }

  forgetGuesses(prefix = "") {
    this.forget((path) => path.startsWith(prefix) && !this.#entered.has(path));
  }
}

let made = 0;

function labelled(path, label, hint, control) {
  control.id = `field-${++made}`;
  if (hint) control.setAttribute("aria-describedby", `${control.id}-hint`);
  const name = h("label", { for: control.id }, label);
  return h(
    "div",
    { class: `field ${control.type}`, "data-path": path },
    control.type === "checkbox" ? [control, name] : [name, control],
    hint && h("span", { class: "hint", id: `${control.id}-hint` }, hint),
  );
}

/**
 * @param {Entries} values
 * @param {string} path
 * @param {string} label
 * @param {FieldOptions & Record<string, any>} [options] Any others are the control's attributes
 */
export function textField(values, path, label, { hint, start = "", onChange, tag = "input", ...attributes } = {}) {
  if (!values.has(path)) values.set(path, start);
  const oninput = ({ target }) => {
    values.enter(path, target.value);
    onChange?.();
  };
  const control = h(tag, { autocomplete: "off", spellcheck: "false", ...attributes, oninput });
  control.value = values.get(path);
  return labelled(path, label, hint, control);
}

/** Not `type="number"`, with which a browser drops what it cannot read. */
export const numberField = (values, path, label, options) =>
  textField(values, path, label, { inputmode: "decimal", class: "short", ...options });

export function jsonField(values, path, label, options) {
  const rows = Math.min(Math.max(values.get(path)?.split("\n").length ?? 0, 3), 14);
  const field = textField(values, path, label, { tag: "textarea", rows, ...options });
  field.classList.add("json");
  return field;
}

/**
 * @param {Entries} values
 * @param {string} path
 * @param {string} label
 * @param {FieldOptions} [options]
 */
export function tickField(values, path, label, { hint, start = false, onChange } = {}) {
  if (!values.has(path)) values.set(path, start);
  const onchange = ({ target }) => {
    values.enter(path, target.checked);
    onChange?.();
  };
  return labelled(path, label, hint, h("input", { type: "checkbox", checked: values.get(path), onchange }));
}

/**
 * A value that is no longer among the choices gives way to `start`. With `lacking`, one that was entered stays, and is
 * marked with that text.
 * @param {Entries} values
 * @param {string} path
 * @param {string} label
 * @param {unknown[][]} choices Pairs of a value and its text
 * @param {FieldOptions & { lacking?: string }} [options]
 */
export function choiceField(values, path, label, choices, { hint, start, onChange, lacking } = {}) {
  const held = values.get(path);
  const isLost = lacking && values.wasEntered(path) && !choices.some(([value]) => value === held);
  const all = isLost ? [...choices, [held, `${held} (${lacking})`]] : choices;
  const offered = all.map(([value]) => value);
  values.set(
    path,
    [held, start, offered[0]].find((value) => offered.includes(value)),
  );
  const onchange = ({ target }) => {
    values.enter(path, offered[target.selectedIndex]);
    onChange?.();
  };
  const item = ([value, text]) =>
    h("option", { selected: value === values.get(path), class: isLost && value === held && "lacking" }, text);
  const field = labelled(path, label, hint, h("select", { onchange }, all.map(item)));
  if (isLost) field.dataset.lacking = held;
  return field;
}

/**
 * A tick for each name, whose value is the list of those that are ticked. Null if there is nothing to tick.
 * @param {Entries} values
 * @param {string} path
 * @param {string[]} names
 * @param {object} options
 * @param {string} options.lacking Marks a name that is ticked, but no longer offered
 * @param {string[]} [options.start]
 * @param {string[]} [options.hidden] Names that are never shown
 * @param {(name: string) => string} [options.textOf]
 * @param {(name: string) => any} [options.beside] What is shown while that name is ticked
 * @param {() => void} [options.onChange]
 */
export function nameTicks(
  values,
  path,
  names,
  { lacking, start = [], hidden = [], textOf = String, beside, onChange },
) {
  if (!values.has(path)) values.set(path, start);
  function tick(name) {
    const [isTicked, isLost] = [values.get(path).includes(name), !names.includes(name)];
    const more = h("div", { class: "beside", hidden: !isTicked }, beside?.(name));
    const onchange = ({ target: { checked } }) => {
      values.enter(path, [...values.get(path).filter((each) => each !== name), ...(checked ? [name] : [])]);
      more.hidden = !checked;
      onChange?.();
    };
    const box = h("input", { type: "checkbox", checked: isTicked, onchange });
    const field = labelled(`${path}.ticked.${name}`, textOf(name) + (isLost ? ` (${lacking})` : ""), undefined, box);
    if (isLost) field.dataset.lacking = textOf(name);
    return h("div", { class: "beside" }, field, more.firstChild && more);
  }
  const shown = [...new Set([...names, ...values.get(path)])].filter((name) => !hidden.includes(name));
  return shown.length ? h("div", { class: "ticks" }, shown.map(tick)) : null;
}

export const group = (path, legend, ...children) =>
  h("fieldset", { "data-path": path }, h("legend", {}, legend), children);

export const row = (...fields) => h("div", { class: "row" }, fields);

// What was entered, or undefined if that is nothing

export const textIn = (values, path) => values.get(path)?.trim() || undefined;

/** Text that is no number stays text, for the service to refuse by name. */
export function numberIn(values, path) {
  const text = textIn(values, path);
  return /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d{1,2})?$/i.test(text) ? Number(text) : text;
}

export function jsonIn(values, path) {
  const text = textIn(values, path);
  try {
    const value = text && JSON.parse(text);
    if (value === undefined || isObject(value)) return value;
  } catch (error) {
    throw refusal(path, `is not JSON: ${error.message}`);
  }
  throw refusal(path, "must be one JSON object, in braces");
}
