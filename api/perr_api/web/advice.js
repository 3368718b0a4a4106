// Leads from the advice of a failed analysis, or of a report's checks, to the control that follows it.

import { Problem, query } from "./api.js";
import { LABELS } from "./design_labels.js";
import { h } from "./dom.js";
import { draft } from "./draft.js";
import { analysisAddress, go } from "./navigation.js";
import { fieldFor, revealed } from "./places.js";
import { explain } from "./problems.js";

const OF_THE_COLUMNS = { "extract.period.from": "The study period", "extract.look_back": "The study period" };

let followed = null;

export const isOfDesign = (path) => /^(design|label)\b/.test(path);

/** A path with no control of its own is set in the field for JSON. */
function labelOf(path) {
  if (!isOfDesign(path)) return OF_THE_COLUMNS[path] ?? "The columns";
  const steps = path.split(/[.[]/).slice(1);
  const around = steps.map((_, left) => steps.slice(0, steps.length - left).join("."));
  return LABELS[around.find((each) => Object.hasOwn(LABELS, each))] ?? steps.join(".");
}

function links(job, advice) {
  const byLabel = new Map(advice.fields.toReversed().map((path) => [labelOf(path), path]));
  return [...new Set(advice.fields.map(labelOf))].map((label, position) => {
    const href = `${analysisAddress(job.id)}/again?${query({ field: byLabel.get(label) })}`;
    const onclick = (event) => {
      event.preventDefault(); // In the report, it would lead only the frame there.
      followed = { id: job.id, ...advice };
      go(href);
    };
    return [position > 0 && " · ", h("a", { href: new URL(href, location.href), onclick }, label)];
  });
}

const ofFailure = ({ error }) =>
  error && { title: "Why the last run failed", isFailure: true, detail: error.detail, fields: error.fields };

export const linksOfFailure = (job) =>
  job.error.fields.length > 0 && h("p", {}, "Run again, and change: ", links(job, ofFailure(job)));

const asMessage = ({ nodeName, textContent }) => (nodeName === "CODE" ? `\`${textContent}\`` : textContent);

/** The report marks each piece of advice with the fields that it is about. */
export function linkAdviceIn(report, job, cohort) {
  for (const item of report.querySelectorAll("[data-fields]")) {
    const fields = item.dataset.fields
      .split(" ")
      .map((path) => (path.startsWith("extract.") ? path : `design.${path}`))
      .filter((path) => isOfDesign(path) || !cohort || cohort.extract);
    const text = item.querySelector("p") ?? item;
    const advice = {
      title: "The report’s advice",
      detail: [...text.childNodes].map(asMessage).join("").trim(),
      fields,
    };
    if (fields.length) text.append(h("span", { class: "unprinted" }, " Run again, and change: ", links(job, advice)));
  }
}

/** What "Run again" on this job should keep in sight. */
export function adviceFor(job) {
  const advice = followed?.id === job.id ? followed : job.status === "failed" ? ofFailure(job) : null;
  followed = null;
  return advice;
}

/** Puts the advice into a step's form, beside the control that the address names, which gets the focus. */
export function advised(form, parameters, isShown = (_) => true) {
  const { advice } = draft;
  const path = parameters.get("field");
  const field = path && fieldFor(path, form);
  if (field) revealed(field).setAttribute("data-first", "");
  if (!advice || !isShown(advice)) return form;
  const others = advice.fields.filter((each) => fieldFor(each, form) !== field);
  const box = explain(new Problem({ ...advice, fields: others }), advice.title, form);
  box.setAttribute("role", "note");
  box.className = advice.isFailure ? "problem" : "caution";
  const line = field && advice.fields.includes(path) && (field.closest(".row, .ticks") ?? field);
  if (line) line.before(box);
  else form.prepend(box);
  return form;
}
