// Between the design as the service takes it, and what the form's controls hold.

import { Entries, jsonIn, numberIn, textIn } from "./fields.js";
import { at, changes, merged, nested, orNothing, pruned, without } from "./objects.js";

export const EVENTS = "events";
const TEXTS = ["treatment_name", "outcome_name", "comparator_name"];
const NUMBERS = [
  ...["prior_window", "post_window", "not_at_risk.after_events", "matching.ratio"],
  ...["edt.gaps", "edt.gap_width", "edt.delta", "edt.theta", "risk_set.washout", "risk_set.step"],
  ...["within_patient.untreated_share", "within_patient.comparators", "within_patient.step"],
  ...["placebo_draws", "bootstrap", "confidence_level", "seed"],
];
const CHOICES = ["headline", "time_unit", "time_scale", "index_day", "compare_with"];
const TICKS = ["not_at_risk.during_events", "matching.use_given_sets"];
const LISTS = ["subgroups", "within_patient.adjust", "within_patient.signals"];
const USUAL_GRID = { gap_widths: null, deltas: null, windows: null, index_days: ["prior", "post"], washouts: null };

/** As the service spells the name of a covariate or a stream. */
export const spelled = (name) => name.normalize("NFC").toLowerCase().trim().split(/\s+/).join("_");

export const namesIn = (values, list) => values.get(`design.${list}`) ?? [];

export const mainOutcome = (values) => values.get("design.outcome") ?? EVENTS;

export const otherOutcomes = (values) =>
  namesIn(values, "other_outcomes").filter((name) => name !== mainOutcome(values));

/** Which of `ends` and `amounts` the records of an outcome have. */
export function fieldsOf(cohort, outcome) {
  if (outcome !== EVENTS) return Object.hasOwn(cohort.stream_fields, outcome) ? cohort.stream_fields[outcome] : [];
  return [cohort.has_event_ends && "ends", cohort.optional_fields?.includes("event_amounts") && "amounts"];
}

/** The label that names give, until another is typed. */
export function automaticLabel(values) {
  const [treatment, outcome, comparator] = TEXTS.map((path) => textIn(values, `design.${path}`));
  const against = treatment && values.get("design.compare_with") && comparator ? ` versus ${comparator}` : "";
  return [treatment && treatment + against, outcome].filter(Boolean).join(" and ").slice(0, 200);
}

const amountsOf = (values, outcome) =>
  (values.get(`amounts.${outcome}`) ?? []).map((amount) => ({
    amount,
    amount_name: textIn(values, `amount_name.${outcome}.${amount}`),
  }));

/** An entry needs a rule of its own only if the design's would give it another. */
function pauseOf(values, cohort, outcome) {
  const own = values.get(`own.other_outcomes.${outcome}`)?.not_at_risk;
  const during_events = values.get(`stays.${outcome}`);
  if (own) return { ...own, during_events };
  const isInherited = during_events === Boolean(values.get("design.not_at_risk.during_events"));
  if (isInherited || !fieldsOf(cohort, outcome).includes("ends")) return undefined;
  return pruned({ during_events, after_events: numberIn(values, "design.not_at_risk.after_events") });
}

/** An outcome is listed once for each of its amounts, and the main one's first stands in the design itself. */
function outcomeFields(values, cohort) {
  const main = mainOutcome(values);
  const [first, ...further] = amountsOf(values, main);
  const entries = (name) =>
    (orNothing(amountsOf(values, name)) ?? [{}]).map((amount, position) => ({
      name,
      not_at_risk: position ? undefined : pauseOf(values, cohort, name),
      ...amount,
    }));
  const others = [...otherOutcomes(values).flatMap(entries), ...further.map((each) => ({ name: main, ...each }))];
  const controls = namesIn(values, "negative_controls").map((name) => ({
    name,
    ...values.get(`own.negative_controls.${name}`),
  }));
  return {
    outcome: main === EVENTS ? undefined : main,
    ...first,
    other_outcomes: orNothing(others),
    negative_controls: orNothing(controls),
  };
}

/** The body of POST /v1/analyses. A name that the cohort lacks is sent too, for the service to refuse. */
export function analysisRequest(values, cohort) {
  const widths = (names, path) => Object.fromEntries(names.map((name) => [name, numberIn(values, `${path}.${name}`)]));
  const matched = namesIn(values, "matching");
  const bands = widths(matched, "design.matching.bands");
  const fields = [
    ...TEXTS.map((path) => [path, textIn(values, `design.${path}`)]),
    ["matching.exact", orNothing(matched.filter((name) => bands[name] === undefined))],
    ["matching.bands", bands],
    ...NUMBERS.map((path) => [path, numberIn(values, `design.${path}`)]),
    ...[...CHOICES, ...TICKS].map((path) => [path, values.get(`design.${path}`) || undefined]),
    ...LISTS.map((path) => [path, orNothing(namesIn(values, path))]),
    ["subgroup_bands", widths(namesIn(values, "subgroups"), "design.subgroup_bands")],
    ...Object.entries(outcomeFields(values, cohort)),
  ];
  const design = {
    ...pruned(fields.map(([path, value]) => nested(path, value)).reduce(merged)),
    ...(values.get("design.on_treatment") && {
      on_treatment: { grace: numberIn(values, "design.on_treatment.grace") },
    }),
    ...(values.get("design.sensitivity") && { sensitivity: {} }),
  };
  const records = cohort.id && !values.get("readsAgain") ? { cohort_id: cohort.id } : undefined;
  return {
    ...(records ?? { source: cohort.source, extract: cohort.extract }),
    label: textIn(values, "label") && values.get("label"), // To the letter, since it ties a run to the earlier ones
    design: merged(design, jsonIn(values, "design")),
  };
}

function enterOutcomes(values, design) {
  const main = spelled(design.outcome ?? EVENTS);
  const named = (entries) => entries.map(({ name, ...own }) => ({ ...own, name: spelled(name) }));
  const [others, controls] = [named(design.other_outcomes), named(design.negative_controls)];
  values.enter("design.outcome", main);
  values.enter("design.other_outcomes", [...new Set(others.map(({ name }) => name))]);
  values.enter(
    "design.negative_controls",
    controls.map(({ name }) => name),
  );
  for (const { name, amount, amount_name } of [{ ...design, name: main }, ...others].filter((each) => each.amount)) {
    values.enter(`amounts.${name}`, [...new Set([...(values.get(`amounts.${name}`) ?? []), amount])]);
    if (amount_name) values.enter(`amount_name.${name}.${amount}`, amount_name);
  }
  for (const { name, not_at_risk } of others.toReversed()) {
    values.enter(`own.other_outcomes.${name}`, { not_at_risk });
    values.enter(`stays.${name}`, (not_at_risk ?? design.not_at_risk).during_events);
  }
  for (const { name, ...own } of controls) {
    const given = Object.entries(own).filter(([, value]) => value !== null);
    values.enter(`own.negative_controls.${name}`, pruned(Object.fromEntries(given)));
  }
}

/** What the controls hold for an earlier job. Whatever has no control goes into the field for JSON. */
export function valuesOfJob({ label, design }, defaults) {
  const values = new Entries().enter("isEarlier", true);
  const own = merged(changes(design, defaults) ?? {}, { time_unit: design.time_unit ?? undefined });
  let others = own;
  function take(path) {
    others = without(others, path);
    return at(own, path);
  }
  function takeBands(path) {
    const bands = Object.entries(take(path) ?? {});
    for (const [name, width] of bands) values.enter(`design.${path}.${spelled(name)}`, String(width));
    return bands.map(([name]) => name);
  }
  for (const path of [...TEXTS, ...NUMBERS]) values.enter(`design.${path}`, String(take(path) ?? ""));
  for (const path of CHOICES) values.enter(`design.${path}`, take(path));
  for (const path of TICKS) values.enter(`design.${path}`, take(path) ?? false);
  for (const list of LISTS) values.enter(`design.${list}`, (take(list) ?? []).map(spelled));
  values.enter("design.matching", [...(take("matching.exact") ?? []), ...takeBands("matching.bands")].map(spelled));
  takeBands("subgroup_bands");
  values.enter("design.on_treatment.grace", String(take("on_treatment")?.grace || ""));
  values.enter("design.on_treatment", Boolean(design.on_treatment));
  if (own.sensitivity && !changes(own.sensitivity, USUAL_GRID))
    values.enter("design.sensitivity", Boolean(take("sensitivity")));
  enterOutcomes(values, design);
  for (const path of ["outcome", "other_outcomes", "negative_controls"]) take(path);
  if (design.amount) for (const path of ["amount", "amount_name"]) take(path);
  if ((label ?? "") !== automaticLabel(values)) values.enter("label", label ?? "");
  return values.enterJson("design", pruned(others));
}
