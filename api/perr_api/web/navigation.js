// The page's addresses. They stand after the #, which a browser never sends to a server.

import { query } from "./api.js";
import { h } from "./dom.js";

export const analysisAddress = (id) => `#/analyses/${encodeURIComponent(id)}`;

export const historyAddress = (label) => `#/history${label == null ? "" : `?${query({ label })}`}`;

export const SCHEDULES = "#/schedules";

export function go(address) {
  if (location.hash === address) dispatchEvent(new Event("hashchange"));
  else location.hash = address;
}

/** Leaves no step for the Back button. */
export const redirect = (address) => location.replace(address);

const STEPS = [
  ["Files", "#/"],
  ["Columns", "#/columns"],
  ["Cohort", "#/cohort"],
  ["Design", "#/design"],
  ["Report", null],
];

export function steps(current) {
  const reached = STEPS.findIndex(([name]) => name === current);
  const step = ([name, href], position) =>
    h("li", { "aria-current": position === reached && "step" }, position < reached ? h("a", { href }, name) : name);
  return h("nav", { "aria-label": "Steps" }, h("ol", { class: "steps" }, STEPS.map(step)));
}

export const heading = (text) => h("h1", { tabindex: -1 }, text);

/** The browser's own sending would put what was entered into an address. */
export function form(submit, ...children) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit();
  };
  return h("form", { onsubmit, novalidate: true }, children);
}

export const submitButton = (text) => h("button", { type: "submit", class: "primary" }, text);

export const actions = (...buttons) => h("div", { class: "actions" }, buttons);
