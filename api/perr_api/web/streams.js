// The other kinds of record in an extract: signals, more outcomes and negative controls.

import { refusal } from "./api.js";
import { spelled } from "./design_values.js";
import { button, h, note } from "./dom.js";
import { draft } from "./draft.js";
import { textField, textIn, tickField } from "./fields.js";
import { actions } from "./navigation.js";
import { goTo } from "./places.js";
import { ABOUT, question } from "./questions.js";

const ROLES = {
  signals: { noun: "Signal", add: "Add such records", example: "discharges" },
  outcomes: { noun: "Outcome", add: "Add an outcome", example: "admissions" },
  controls: { noun: "Negative control", add: "Add negative controls", example: "eye tests" },
};

/** A stream's controls stand under a number, since its name is being typed. */
const listedStreams = () => draft.columns.get("streams") ?? [];

export function addStream(role) {
  const path = `stream.${(draft.columns.get("streams.made") ?? 0) + 1}`;
  draft.columns.enter("streams.made", Number(path.split(".")[1]));
  draft.columns.enter("streams", [...listedStreams(), { path, role }]);
  return path;
}

/**
 * @param {keyof typeof ROLES} role
 * @param {(path: string, legend: string, role: string) => HTMLElement} part The controls that choose a stream's rows
 */
export function streamQuestion(role, part, redraw) {
  const [values, { noun, add, example }] = [draft.columns, ROLES[role]];
  const own = listedStreams().filter((each) => each.role === role);
  const reach = (path) => goTo(document.querySelector(`[data-path="${path}"]`));

  function stream({ path }, position) {
    function remove() {
      values.enter(
        "streams",
        listedStreams().filter((each) => each.path !== path),
      );
      redraw();
      reach(`question.${role}`);
    }
    const legend = `${noun} ${position + 1}`;
    const each =
      role === "controls" &&
      tickField(values, `${path}.each`, "Make each chosen value a control of its own", {
        start: true,
        onChange: redraw,
      });
    const name =
      !values.get(`${path}.each`) && textField(values, `${path}.name`, "Name", { hint: `Such as ${example}` });
    const fields = part(`${path}.rows`, legend, role);
    fields.querySelector("legend").after(h("div", {}, each, name));
    fields.append(actions(button(`Remove ${legend.toLowerCase()}`, remove, "link")));
    return fields;
  }

  function added() {
    const path = addStream(role);
    redraw();
    reach(`${path}.rows`);
  }

  const also = role === "outcomes" ? ["extract.streams", "extract.omop.streams"] : [];
  return question(
    role,
    { isAnswered: own.length, also },
    note(ABOUT[role]),
    own.map(stream),
    actions(button(add, added)),
  );
}

/**
 * Each with its `name`, its `role` and its `part` of the extract.
 * @param {string} root Where the streams stand in the request
 * @param {(path: string) => object} read
 * @param {(path: string) => [string, object][]} readEach A name and a part for each chosen value
 */
export function chosenStreams(root, read, readEach) {
  const found = [];
  draft.places.clear();
  for (const { path, role } of listedStreams()) {
    const [rows, isSplit] = [`${path}.rows`, draft.columns.get(`${path}.each`)];
    if (!isSplit && !textIn(draft.columns, `${path}.name`)) throw refusal(`${path}.name`, "give it a name");
    for (const [name, part] of isSplit ? readEach(rows) : [[textIn(draft.columns, `${path}.name`), read(rows)]]) {
      if (found.some((each) => spelled(each.name) === spelled(name)))
        throw refusal(rows, `the name \`${name}\` is taken; give each kind of record its own`);
      for (const each of [name, spelled(name)]) draft.places.set(`${root}.${each}`, rows);
      found.push({ name, role, part });
    }
  }
  return found;
}

export const streamParts = (streams) => Object.fromEntries(streams.map(({ name, part }) => [name, part]));
