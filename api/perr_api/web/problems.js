// Shows what went wrong, and points at the control or the cell that it is about.

import { needsSignIn, Problem } from "./api.js";
import { credential } from "./credential.js";
import { button, fill, h, withCode } from "./dom.js";
import { capital, count } from "./wording.js";

const MOST_SHOWN = 20;

const elements = (selector) => /** @type {HTMLElement[]} */ ([...document.querySelectorAll(selector)]);

const fields = () => elements("[data-path]");

const nameOf = (field) => field.querySelector("legend, label").textContent;

/** The control with that path, or else the nearest group around it. */
function fieldAt(where) {
  const fits = (path) => where === path || [".", "["].some((mark) => where.startsWith(path + mark));
  return fields()
    .filter((field) => fits(field.dataset.path))
    .sort((a, b) => b.dataset.path.length - a.dataset.path.length)[0];
}

/** The controls for the options that a message names as its remedy. */
function remedies(detail) {
  const names = [...detail.matchAll(/`([^`]+)`/g)].map(([, name]) => name);
  const paths = names.flatMap((name) => ["format", "extract", "design"].map((part) => `${part}.${name}`));
  return fields().filter((field) => paths.includes(field.dataset.path));
}

function goTo(field) {
  for (let fold = field.closest("details"); fold; fold = fold.parentElement.closest("details")) fold.open = true;
  field.querySelector("input, select, textarea")?.focus();
}

function markCell({ file, row, column }) {
  for (const shown of elements("[data-file]")) {
    const position = [...shown.querySelectorAll("thead th")].findIndex((cell) => cell.textContent === column);
    if (shown.dataset.file !== file || position < 1) continue;
    shown.closest("details").open = true;
    for (const line of shown.querySelectorAll("tr")) {
      if (line.rowIndex === 0 || line.cells[0].textContent === String(row))
        line.cells[position].classList.add("faulty");
    }
  }
}

function fault(error) {
  const field = error.file ? null : fieldAt(error.where);
  if (error.file) markCell(error);
  if (field?.matches(".field")) field.querySelector("input, select, textarea").setAttribute("aria-invalid", "true");
  const around = field?.parentElement.closest("fieldset");
  const name = field && [around, field].filter(Boolean).map(nameOf).join(" › ");
  return h(
    "li",
    {},
    field ? button(`${name}:`, () => goTo(field), "link") : h("strong", {}, `${error.where}:`),
    " ",
    withCode(error.detail),
    remedies(error.detail).map((each) => [" ", button(`Go to “${nameOf(each)}”`, () => goTo(each), "link")]),
  );
}

export function explain(problem, title = "That did not work") {
  if (!(problem instanceof Problem)) console.error(problem);
  const { errors = [], total = 0 } = problem;
  return h(
    "div",
    { class: "problem", role: "alert", tabindex: -1 },
    h("h2", {}, title),
    errors.length
      ? h("ul", {}, errors.slice(0, MOST_SHOWN).map(fault))
      : h("p", {}, withCode(capital(problem.message))),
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
