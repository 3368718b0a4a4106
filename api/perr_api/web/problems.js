// Shows what went wrong, and points at the control or the cell that it is about.

import { needsSignIn, Problem } from "./api.js";
import { credential } from "./credential.js";
import { button, fill, h, withCode } from "./dom.js";
import { fieldAt, fieldFor, goTo, nameOf } from "./places.js";
import { capital, count } from "./wording.js";

const MOST_SHOWN = 20;

/** Buttons that lead to the controls for the fields that the service gives as the remedy. */
export function remedies(paths, root) {
  const fields = new Set((paths ?? []).map((path) => fieldFor(path, root)).filter(Boolean));
  const named = new Map([...fields].reverse().map((field) => [nameOf(field), field]));
  return [...named].reverse().map(([name, field]) => [" ", button(`Go to “${name}”`, () => goTo(field), "link")]);
}

function markCell({ file, sheet, row, column }, root) {
  for (const shown of root.querySelectorAll("[data-file]")) {
    const position = [...shown.querySelectorAll("thead th")].findIndex((cell) => cell.textContent === column);
    if (shown.dataset.file !== file || (sheet && shown.dataset.sheet !== sheet) || position < 1) continue;
    shown.closest("details").open = true;
    for (const line of shown.querySelectorAll("tr")) {
      if (line.rowIndex === 0 || line.cells[0].textContent === String(row))
        line.cells[position].classList.add("faulty");
    }
  }
}

function fault(error, root) {
  const found = error.file ? null : fieldAt(error.where, root);
  // A field for JSON stands around all the others, but is not at fault while it is empty.
  const field = found?.matches(".json") && !found.querySelector("textarea").value.trim() ? null : found;
  if (error.file) markCell(error, root);
  if (field?.matches(".field")) field.querySelector("input, select, textarea").setAttribute("aria-invalid", "true");
  const around = field?.parentElement.closest("fieldset:not([data-path='questions'])");
  const name = field && [around, field].filter(Boolean).map(nameOf).join(" › ");
  return h(
    "li",
    {},
    field ? button(`${name}:`, () => goTo(field), "link") : h("strong", {}, `${error.where}:`),
    " ",
    withCode(error.detail),
    remedies(error.fields, root),
  );
}

/** @param {ParentNode} root Where the controls are */
export function explain(problem, title = "That did not work", root = document) {
  if (!(problem instanceof Problem)) console.error(problem);
  const { errors = [], total = 0 } = problem;
  const sentence = /^\w+[.:[]/.test(problem.message) ? problem.message : capital(problem.message); // A path keeps its case.
  const faults = errors.slice(0, MOST_SHOWN).map((error) => fault(error, root));
  return h(
    "div",
    { class: "problem", role: "alert", tabindex: -1 },
    h("h2", {}, title),
    errors.length
      ? h("ul", {}, faults)
      : h("p", { class: "lines" }, withCode(sentence), remedies(problem.fields, root)),
    total > MOST_SHOWN && h("p", {}, `There are ${count(total)} faults in all.`),
  );
}

/** A place for a step's progress and errors. `run` does one piece of work at a time, and leaves the form as it is. */
export function outcome() {
  const status = h("p", { role: "status", class: "busy" });
  const errors = h("div");
  async function run(doing, work, title) {
    if (status.textContent) return;
    fill(errors);
    for (const marked of document.querySelectorAll("[aria-invalid]")) marked.removeAttribute("aria-invalid");
    for (const marked of document.querySelectorAll(".faulty")) marked.classList.remove("faulty");
    status.textContent = doing;
    try {
      await work();
    } catch (problem) {
      if (needsSignIn(problem) && credential()) dispatchEvent(new Event("keyrefused"));
      else if (problem.name !== "AbortError") fill(errors, explain(problem, title)).firstChild.focus();
    } finally {
      status.textContent = "";
    }
  }
  return { element: h("div", {}, status, errors), run };
}
