// Finds the control for a path in a request.

import { button, fill, h } from "./dom.js";
import { draft } from "./draft.js";

const isUnder = (path, above) => path === above || [".", "["].some((mark) => path.startsWith(above + mark));

const shownFields = (root) => [...root.querySelectorAll("[data-path]")].filter((field) => !field.closest("[hidden]"));

function controlPath(where) {
  const [above, replacement] = [...draft.places].findLast(([each]) => isUnder(where, each)) ?? ["", ""];
  return (replacement + where.slice(above.length)).replace(/^extract\.format\b/, "format");
}

export const nameOf = (field) =>
  field.querySelector(":scope > input")?.getAttribute("aria-label") ??
  field.querySelector("summary, legend, label").textContent;

/** The control with that path, or else the nearest group around it. */
export function fieldAt(where, root) {
  const wanted = controlPath(where);
  const fit = (path) => (path && isUnder(wanted, path) ? path.length : 0);
  const fits = shownFields(root).map((field) => {
    const { path, also = "" } = field.dataset;
    return { field, fit: Math.max(fit(path), ...also.split(" ").map((each) => fit(each) - 0.5)) };
  });
  return fits.filter((each) => each.fit > 0).sort((a, b) => b.fit - a.fit)[0]?.field;
}

/** For advice, which may name all the bands where each has a control of its own. */
export function fieldFor(path, root) {
  const around = fieldAt(path, root);
  if (around?.dataset.path === controlPath(path)) return around;
  const within = shownFields(root).filter((field) => field.matches(".text") && isUnder(field.dataset.path, path));
  return within.length === 1 ? within[0] : around;
}

/** Unfolds it, and gives what takes the focus. */
export function revealed(field) {
  for (let fold = field.closest("details"); fold; fold = fold.parentElement?.closest("details")) fold.open = true;
  const controls = [...field.querySelectorAll("input, select, textarea, a, button")];
  return controls.find((control) => !control.closest("[hidden]")) ?? field.querySelector("summary") ?? field;
}

export function goTo(field) {
  const control = revealed(field);
  control.focus({ preventScroll: true });
  control.scrollIntoView({ block: "center" });
}

/** Controls that depend on each other. Drawing them again keeps what is unfolded, and the focus. */
export function redrawn(draw) {
  const element = h("div");
  function redraw() {
    const focused = document.activeElement.closest("[data-path]")?.getAttribute("data-path");
    const folds = () => [...element.querySelectorAll("details")].filter((fold) => fold.dataset.path);
    const open = new Set(folds().map((fold) => fold.open && fold.dataset.path));
    const [isOurs, { scrollY }] = [element.contains(document.activeElement), window];
    fill(element, draw(redraw));
    for (const fold of folds()) fold.open ||= open.has(fold.dataset.path);
    const field = isOurs && shownFields(element).find((each) => each.dataset.path === focused);
    if (field) revealed(field).focus({ preventScroll: true });
    scrollTo(scrollX, scrollY);
  }
  return { element: fill(element, draw(redraw)), redraw };
}

/** Says what an earlier design or extract has that no control shows. */
export function keptAsJson(values, path, form) {
  const [kept, field] = [values.get(`${path}.kept`), fieldAt(path, form)];
  if (!kept || field?.dataset.path !== path || !values.get(path)) return null;
  const names = kept.map((name, position) => [position > 0 && ", ", h("code", {}, name)]);
  const show = button("the field for JSON", () => goTo(field), "link");
  return h("p", { class: "kept" }, `The earlier ${path} also sets `, names, ". That is kept, in ", show, ".");
}
