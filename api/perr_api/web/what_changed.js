// Says in words how a run differs from the success before it.

import { h } from "./dom.js";
import { at, isObject } from "./objects.js";

const OF_THE_DESIGN = {
  "matching.exact": "what is matched on",
  "matching.bands": "the bands for matching",
  "matching.ratio": "the controls for each treated patient",
  "matching.use_given_sets": "the use of the cohort’s own sets",
  "matching.repeats": "the number of matchings",
  prior_window: "the window before treatment",
  post_window: "the window after treatment",
  "not_at_risk.during_events": "the pause in risk during a stay",
  "not_at_risk.after_events": "the pause in risk after an event",
  "edt.gaps": "the number of gaps",
  "edt.gap_width": "the width of each gap",
  "within_patient.adjust": "what the within-patient method adjusts for",
  "within_patient.signals": "what else brings on treatment",
  time_scale: "the clock",
  time_unit: "the unit of time",
  index_day: "the period of an event on the day of the start",
  headline: "the preferred method",
  confidence_level: "the confidence level",
  seed: "the random seed",
  placebo_draws: "the placebo draws",
  bootstrap: "the bootstrap samples",
  sensitivity: "the other designs that are tried",
  subgroups: "the subgroups",
  subgroup_bands: "the subgroups’ bands",
  compare_with: "who the treated are compared with",
  on_treatment: "whether follow-up ends when treatment stops",
  "on_treatment.grace": "the follow-up after treatment stops",
  amount: "the amounts",
  outcome: "the main outcome",
  other_outcomes: "the other outcomes",
  negative_controls: "the negative controls",
};
const OF_THE_EXTRACT = {
  patients: "the patients or their columns",
  population: "who is included",
  exclude: "who is left out",
  deaths: "where deaths come from",
  period: "the study period",
  observation: "who is observed when",
  look_back: "the look-back",
  covariates: "the covariates",
  treatment: "the treatment’s definition",
  comparator: "the comparator’s definition",
  refill_gap: "the gap that ends treatment",
  events: "the event’s definition",
  outcome: "the event’s definition",
  streams: "the definitions of other outcomes or signals",
  format: "how the tables are read",
};
const OF_THE_WHOLE = { source: "the source", extract: "how the cohort is built" };

function nameOf(path) {
  const [, part, field] = path.match(/^(\w+)\.?(?:omop\.)?(.*)$/);
  const name = field ? (part === "design" ? OF_THE_DESIGN : OF_THE_EXTRACT)[field] : OF_THE_WHOLE[part];
  return name ?? h("code", {}, path);
}

/** Undefined for a value that has parts of its own. */
function inWords(value, path) {
  if (value === null) return path.endsWith("_window") ? "no limit" : "none";
  if (typeof value === "boolean") return value ? "yes" : "no";
  if (path.endsWith("bands")) value = Object.entries(value).map(([name, width]) => `${name} by ${width}`);
  if (path === "design.headline") return value === "paper" ? "published PERR" : "within-patient";
  const values = [value].flat().map((each) => each?.name ?? each);
  return values.some(isObject) ? undefined : new Intl.ListFormat("en-GB").format(values.map(String)) || "none";
}

/** `before` gives the old values, if it is at hand. A job does not hold its extract, so that is only named. */
export function whatChanged(job, before) {
  function change(path) {
    const [was, is] =
      before && at(job, path) !== undefined ? [before, job].map((of) => inWords(at(of, path), path)) : [];
    return [nameOf(path), was && is && was !== is && ` (from ${was} to ${is})`];
  }
  const changes = job.changed_fields?.map((path, position) => [position > 0 && "; ", change(path)]) ?? [];
  return changes.length > 0 && h("p", { class: "changed" }, h("strong", {}, "Changed: "), changes, ".");
}
