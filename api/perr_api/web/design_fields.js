// The controls of the design that every study has.

import { LABELS } from "./design_labels.js";
import { automaticLabel, fieldsOf, mainOutcome } from "./design_values.js";
import { h, note } from "./dom.js";
import { choiceField, group, jsonField, nameTicks, numberField, row, textField, tickField } from "./fields.js";
import { capital } from "./wording.js";

const UNITS = [
  [undefined, "Not known: take them as days"],
  ...["hours", "days", "weeks", "months", "years"].map((unit) => [unit, capital(unit)]),
];

/** Makers of controls that know their labels, the cohort and the design's unit. */
export function controlsOf(values, cohort, defaults) {
  const unit = defaults.time_unit ?? "days";
  const maker = (make) => (path, options) => make(values, `design.${path}`, LABELS[path], options);
  return {
    values,
    cohort,
    defaults,
    text: maker(textField),
    number: maker(numberField),
    tick: maker(tickField),
    duration: (path, options) => numberField(values, `design.${path}`, `${LABELS[path]} (${unit})`, options),
    choice: (path, choices, options) => choiceField(values, `design.${path}`, LABELS[path], choices, options),
    ticks: (path, names, options) =>
      nameTicks(values, `design.${path}`, names, { lacking: "not in this cohort", ...options }),
  };
}

/** What is missing from the cohort comes from the columns. */
export const needs = (text, field) => note(`${text} `, h("a", { href: `#/columns?field=${field}` }, "Add it"), ".");

/** The label shows what will be sent. `followNames` keeps it up with the names, until another is typed. */
export function nameFields({ values, text }) {
  const label = textField(values, "label", "Label", { hint: "Runs with one label share a history" });
  label.classList.add("double");
  function followNames() {
    if (!values.wasEntered("label"))
      label.querySelector("input").value = values.set("label", automaticLabel(values)).get("label");
  }
  followNames();
  const names = [
    text("treatment_name", { hint: "Such as palliative care" }),
    text("outcome_name", { hint: "Such as emergency visits" }),
  ];
  return { followNames, element: group("names", "Names for the report", row(names, label)) };
}

export function unitField({ values, cohort, choice }, onChange) {
  const isDated = cohort.time_kind === "date";
  if (isDated && [undefined, "days"].includes(values.get("design.time_unit"))) return null;
  const hint = isDated ? "This cohort has dates. Choose days, and write each duration below in days" : undefined;
  return choice("time_unit", UNITS, { hint, onChange });
}

/** A tick for each covariate, and beside each number that is ticked, the width of its bands. */
function bandedTicks({ values, cohort, ticks }, list, bands, { start = [], ageBand, placeholder }) {
  const isNew = !values.get("isEarlier");
  const beside = (name) =>
    (cohort.covariates[name] === "number" || values.get(`design.${bands}.${name}`)) &&
    numberField(values, `design.${bands}.${name}`, "in bands of", {
      "aria-label": `${name} in bands of`,
      start: isNew && name === "age" ? ageBand : "",
      placeholder,
    });
  return ticks(list, Object.keys(cohort.covariates), { start, beside });
}

export function matchingFields(controls) {
  const { covariates } = controls.cohort;
  const isUsual = (name) => ["sex", "gender"].includes(name) || (name === "age" && covariates.age === "number");
  const start = Object.keys(covariates).filter(isUsual);
  return group(
    "design.matching",
    LABELS.matching,
    Object.keys(covariates).length
      ? note("Tick what decides who is treated, and also changes how their events go over time.")
      : needs("The cohort has no column to match on.", "keep"),
    bandedTicks(controls, "matching", "matching.bands", { start, ageBand: "5", placeholder: "exact" }),
  );
}

export function subgroupFields(controls) {
  const ticks = bandedTicks(controls, "subgroups", "subgroup_bands", { ageBand: "10", placeholder: "none" });
  const about =
    "The estimate is repeated for each value. A number with no bands here takes those that it is matched in.";
  const subgroups = ticks && group("design.subgroups", LABELS.subgroups, note(about), ticks);
  if (subgroups) subgroups.dataset.also = "design.subgroup_bands";
  return subgroups;
}

export function durationFields({ values, cohort, duration }) {
  const hasEnds = fieldsOf(cohort, mainOutcome(values)).includes("ends");
  const stays = "design.not_at_risk.during_events";
  if (!values.wasEntered(stays)) values.set(stays, hasEnds);
  return [
    group(
      "windows",
      "How much time to compare",
      note(
        "The method assumes that what makes the treated sicker stays the same over these two windows. Shorter ones make that more believable, and have fewer events.",
      ),
      row(duration("prior_window", { placeholder: "no limit" }), duration("post_window", { placeholder: "no limit" })),
    ),
    group(
      "design.not_at_risk",
      LABELS.not_at_risk,
      note(
        "A patient who is in hospital cannot be admitted. If those days count, a treatment that shortens stays looks harmful.",
      ),
      (hasEnds || values.get(stays)) && tickField(values, stays, "No new event can happen until an event has ended"),
      !hasEnds && needs("To leave out each stay itself, the cohort needs each event’s end.", "ends"),
      duration("not_at_risk.after_events", { placeholder: 0 }),
    ),
  ];
}

function withinPatientFields({ cohort, number, duration, ticks }) {
  const adjust = ticks("within_patient.adjust", Object.keys(cohort.covariates));
  return group(
    "design.within_patient",
    "The within-patient method",
    row(
      number("within_patient.untreated_share", { placeholder: 1, hint: "0.1 if you took a tenth of them" }),
      number("within_patient.comparators", { placeholder: "all" }),
      duration("within_patient.step", { placeholder: "one day" }),
    ),
    adjust && group("design.within_patient.adjust", LABELS["within_patient.adjust"], adjust),
  );
}

export function moreFields(controls) {
  const { values, cohort, defaults, number, duration, choice, tick } = controls;
  // An older cohort does not say whether it has sets.
  const hasSets = cohort.optional_fields?.includes("match_set") ?? true;
  const methods = [
    [undefined, "Published PERR"],
    ["within_patient", "Within-patient"],
  ];
  return [
    row(
      choice("headline", methods, {
        hint: "Both are tried. Choose within-patient if everyone is treated",
      }),
      choice("index_day", [
        [undefined, "Counts as before"],
        ["post", "Counts as after"],
      ]),
      choice("time_scale", [
        [undefined, "As in the records"],
        ["since_entry", "Time since entry"],
      ]),
    ),
    group(
      "design.edt",
      "Events that bring on treatment",
      note("Together, the gaps should cover the time for which an event can bring on treatment."),
      row(
        number("edt.gaps", { placeholder: defaults.edt.gaps }),
        duration("edt.gap_width", { placeholder: +defaults.edt.gap_width.toPrecision(3) }),
        duration("edt.delta", { placeholder: "estimated" }),
        number("edt.theta", { placeholder: "estimated" }),
      ),
    ),
    group(
      "published",
      "The published PERR method",
      row(number("matching.ratio", { placeholder: defaults.matching.ratio })),
      (hasSets || values.get("design.matching.use_given_sets")) &&
        tick("matching.use_given_sets", { hint: hasSets ? undefined : "This cohort has none" }),
    ),
    withinPatientFields(controls),
    group(
      "checks",
      "Checks and intervals",
      tick("sensitivity"),
      row(
        number("placebo_draws", { placeholder: defaults.placebo_draws, hint: "0 skips the placebo test" }),
        number("bootstrap", { placeholder: defaults.bootstrap }),
        number("confidence_level", { placeholder: defaults.confidence_level }),
        number("seed", { placeholder: defaults.seed }),
        duration("risk_set.washout", { placeholder: "the gaps" }),
        duration("risk_set.step", { placeholder: "one day" }),
      ),
    ),
    jsonField(values, "design", "Other fields of the design, as JSON"),
  ];
}
