// Between the design as the service takes it, and what the form's controls hold.

import { Entries, jsonIn, numberIn, textIn } from "./fields.js";
import { at, changes, merged, nested, orNothing, pruned } from "./objects.js";

const TEXTS = ["treatment_name", "outcome_name"];
const NUMBERS = [
  ...["prior_window", "post_window", "not_at_risk.after_events", "matching.ratio", "edt.gaps", "edt.gap_width"],
  ...["placebo_draws", "confidence_level", "seed"],
];
const CHOICES = ["headline", "time_unit", "time_scale", "index_day"];
const TICKS = ["not_at_risk.during_events", "matching.use_given_sets"];
const LISTS = ["matching.exact", "subgroups", "within_patient.adjust"];
const USUAL_GRID = { gap_widths: null, deltas: null, windows: null, index_days: ["prior", "post"], washouts: null };

/** As the service spells a covariate's name. */
const spelled = (name) => name.normalize("NFC").toLowerCase().trim().split(/\s+/).join("_");

/** The body of POST /v1/analyses. */
export function analysisRequest(values, cohort) {
  const names = Object.keys(cohort.covariates);
  const ticked = (list) => names.filter((name) => values.get(`design.${list}.${name}`));
  const widthOf = (name) =>
    cohort.covariates[name] === "number" ? numberIn(values, `design.matching.bands.${name}`) : undefined;
  const matched = ticked("matching.exact");
  const fields = [
    ...TEXTS.map((path) => [path, textIn(values, `design.${path}`)]),
    ["matching.exact", orNothing(matched.filter((name) => widthOf(name) === undefined))],
    ["matching.bands", Object.fromEntries(matched.map((name) => [name, widthOf(name)]))],
    ...NUMBERS.map((path) => [path, numberIn(values, `design.${path}`)]),
    ...[...CHOICES, ...TICKS].map((path) => [path, values.get(`design.${path}`) || undefined]),
    ["subgroups", orNothing(ticked("subgroups"))],
    ["within_patient.adjust", orNothing(ticked("within_patient.adjust"))],
  ];
  let design = pruned(fields.map(([path, value]) => nested(path, value)).reduce(merged)) ?? {};
  if (values.get("design.sensitivity")) design = { ...design, sensitivity: {} };
  return { cohort_id: cohort.id, label: labelOf(values), design: merged(design, jsonIn(values, "design")) };
}

/** A label is kept to the letter, since it ties a run to the earlier ones. */
function labelOf(values) {
  const names = TEXTS.map((path) => textIn(values, `design.${path}`)).filter(Boolean);
  return textIn(values, "label") ? values.get("label") : names.join(" and ").slice(0, 200) || undefined;
}

/** What the controls hold for an earlier job. Whatever has no control goes into the field for JSON. */
export function valuesOfJob({ label, design }, defaults) {
  const values = new Entries().enter("label", label ?? "").enter("isEarlier", true);
  const own = merged(changes(design, defaults) ?? {}, { time_unit: design.time_unit ?? undefined });
  let others = own;
  function take(path) {
    const value = at(own, path);
    if (value !== undefined) others = without(others, path.split("."));
    return value;
  }
  for (const path of [...TEXTS, ...NUMBERS]) values.enter(`design.${path}`, String(take(path) ?? ""));
  for (const path of CHOICES) values.enter(`design.${path}`, take(path));
  for (const path of TICKS) values.enter(`design.${path}`, take(path) ?? false);
  for (const list of LISTS) for (const name of take(list) ?? []) values.enter(`design.${list}.${spelled(name)}`, true);
  for (const [name, width] of Object.entries(take("matching.bands") ?? {})) {
    values
      .enter(`design.matching.exact.${spelled(name)}`, true)
      .enter(`design.matching.bands.${spelled(name)}`, String(width));
  }
  if (own.sensitivity && !changes(own.sensitivity, USUAL_GRID))
    values.enter("design.sensitivity", Boolean(take("sensitivity")));
  return values.enter("design", pruned(others) ? JSON.stringify(pruned(others)) : "");
}

function without(object, keys) {
  const [key, ...rest] = keys;
  return { ...object, [key]: rest.length ? without(object[key], rest) : undefined };
}
