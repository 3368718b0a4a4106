// The design's answers to the questions that go beyond a simple study. Each offers only what the cohort can give.

import { needs } from "./design_fields.js";
import { LABELS } from "./design_labels.js";
import { EVENTS, fieldsOf, mainOutcome, namesIn, otherOutcomes } from "./design_values.js";
import { h, note } from "./dom.js";
import { group, nameTicks, row, textField, tickField } from "./fields.js";
import { ABOUT, question, questions } from "./questions.js";

const AMOUNTS = {
  given: { text: "Its amounts, such as costs", from: "amounts", example: "cost in euros" },
  days: { text: "Its days, from start to end", from: "ends", example: "bed-days" },
};

const has = (cohort, ...fields) => fields.some((field) => cohort.optional_fields?.includes(field));

const streamsOf = ({ values, cohort }) =>
  [EVENTS, ...Object.keys(cohort.streams)].filter((name) => name !== mainOutcome(values));

function comparator({ values, cohort, choice, text }, redraw) {
  const [isHeld, isAnswered] = [has(cohort, "comparator_start"), values.get("design.compare_with")];
  const choices = [
    [undefined, "The untreated"],
    ["comparator", "The other treatment"],
  ];
  return question(
    "comparator",
    { isAnswered: isAnswered || isHeld, also: ["design.compare_with", "design.comparator_name"] },
    note(ABOUT.comparator),
    (isHeld || isAnswered) &&
      row(
        choice("compare_with", choices, { onChange: redraw }),
        isAnswered && text("comparator_name", { hint: "Such as furosemide" }),
      ),
    !isHeld && needs("The cohort has no start of another treatment.", "question.comparator"),
  );
}

function stops({ values, cohort, tick, duration }, redraw) {
  const [isHeld, isAnswered] = [has(cohort, "treatment_end", "comparator_end"), values.get("design.on_treatment")];
  return question(
    "stops",
    { isAnswered, also: ["design.on_treatment"] },
    note(
      "Unless follow-up ends with treatment, the answer is the effect of starting it. If many stop, that is smaller than the effect of taking it.",
    ),
    (isHeld || isAnswered) && tick("on_treatment", { onChange: redraw }),
    isAnswered && duration("on_treatment.grace", { placeholder: 0, hint: "The time for which its effect may linger" }),
    !isHeld && needs("The cohort has no end of treatment.", "question.stops"),
  );
}

/** A question that is answered by ticking some of the cohort's streams. */
function ofStreams(controls, name, list, options, ...more) {
  const ticks = controls.ticks(list, streamsOf(controls), { hidden: [mainOutcome(controls.values)], ...options });
  return question(
    name,
    {
      isAnswered: options.isAnswered || namesIn(controls.values, list).length,
      also: [`design.${list}`, ...(options.also ?? [])],
    },
    note(ABOUT[name]),
    ticks
      ? group(`design.${list}`, LABELS[list], ticks)
      : needs("The cohort has no other kind of record.", `question.${name}`),
    more,
  );
}

/** What an entry of an earlier design has, and no control shows. */
const kept = (own) => own && h("span", { class: "hint" }, "Keeps ", h("code", {}, JSON.stringify(own)));

function outcomes(controls, redraw) {
  const { values, cohort, choice } = controls;
  const main = mainOutcome(values);
  function beside(name) {
    const own = values.get(`own.other_outcomes.${name}`)?.not_at_risk;
    return [
      (fieldsOf(cohort, name).includes("ends") || own?.during_events) &&
        tickField(values, `stays.${name}`, `No new ${name} until the last has ended`, { start: true }),
      own?.after_events > 0 && kept({ after_events: own.after_events }),
    ];
  }
  function changed() {
    const name = mainOutcome(values); // The old name would be put on another outcome's figures.
    values.enter("design.outcome_name", name === EVENTS ? "" : name.replaceAll("_", " "));
    values.forget((path) => path === "design.not_at_risk.during_events");
    redraw();
  }
  const choices = [EVENTS, ...Object.keys(cohort.streams)].map((name) => [name, name]);
  const hint = "Changing it renames the events at the top";
  return ofStreams(
    controls,
    "outcomes",
    "other_outcomes",
    { beside, onChange: redraw, isAnswered: main !== EVENTS, also: ["design.outcome"] },
    (choices.length > 1 || main !== EVENTS) &&
      choice("outcome", choices, { hint, onChange: changed, lacking: "not in this cohort" }),
  );
}

function costs({ values, cohort }) {
  function amounts(outcome) {
    const offered = Object.keys(AMOUNTS).filter((kind) => fieldsOf(cohort, outcome).includes(AMOUNTS[kind].from));
    const ticks = nameTicks(values, `amounts.${outcome}`, offered, {
      textOf: (kind) => AMOUNTS[kind].text,
      lacking: "not in this cohort",
      beside: (kind) =>
        textField(values, `amount_name.${outcome}.${kind}`, "Called", { placeholder: AMOUNTS[kind].example }),
    });
    return ticks && group(`amounts.${outcome}`, `For ${outcome === EVENTS ? "the events" : outcome}, compare`, ticks);
  }
  const all = [mainOutcome(values), ...otherOutcomes(values)];
  const groups = all.map(amounts).filter(Boolean);
  return question(
    "costs",
    {
      isAnswered: all.some((name) => values.get(`amounts.${name}`)?.length),
      also: ["design.amount", "design.amount_name"],
    },
    note("The report then gives their ratio, and the saving for each treated patient."),
    groups.length ? groups : needs("No outcome that you chose has an amount or an end.", "question.costs"),
  );
}

export function designQuestions(controls, redraw) {
  const beside = (name) => kept(controls.values.get(`own.negative_controls.${name}`));
  return questions(
    comparator(controls, redraw),
    stops(controls, redraw),
    ofStreams(controls, "signals", "within_patient.signals", {}),
    outcomes(controls, redraw),
    costs(controls),
    ofStreams(controls, "controls", "negative_controls", { beside }),
  );
}
