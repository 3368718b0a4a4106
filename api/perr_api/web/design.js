// The step that chooses the design, and starts the analysis.

import { get, post, query } from "./api.js";
import { cohortFacts } from "./cohort.js";
import { analysisRequest, valuesOfJob } from "./design_values.js";
import { fill, folded, h, note } from "./dom.js";
import { draft, startAgain } from "./draft.js";
import { choiceField, group, jsonField, numberField, row, textField, tickField } from "./fields.js";
import { actions, analysisAddress, form, go, heading, redirect, steps, submitButton } from "./navigation.js";
import { storedCohort } from "./patient_data.js";
import { outcome } from "./problems.js";
import { requestAsCode } from "./request.js";
import { capital } from "./wording.js";

const UNITS = [
  [undefined, "Not known: take them as days"],
  ...["hours", "days", "weeks", "months", "years"].map((unit) => [unit, capital(unit)]),
];

const defaultsFor = (time_unit, signal) => get(`/v1/defaults?${query({ time_unit })}`, { signal });

function covariateTicks(values, list, names) {
  return h(
    "div",
    { class: "ticks" },
    names.map((name) => tickField(values, `design.${list}.${name}`, name)),
  );
}

function matchingFields(values, covariates) {
  const isNew = !values.get("isEarlier");
  const field = ([name, kind]) => {
    const isAge = name === "age" && kind === "number";
    const start = isNew && (isAge || ["sex", "gender"].includes(name));
    const path = `design.matching.exact.${name}`;
    const width =
      kind === "number" &&
      numberField(values, `design.matching.bands.${name}`, "in bands of", {
        start: isNew && isAge ? "5" : "",
        placeholder: "exact",
        "aria-label": `${name} in bands of`,
      });
    function showWidth() {
      if (width) width.hidden = !values.get(path);
    }
    const tick = tickField(values, path, name, { start, onChange: showWidth });
    showWidth();
    return h("div", { class: "beside" }, tick, width);
  };
  const entries = Object.entries(covariates);
  return group(
    "design.matching",
    "What to match on",
    note(
      entries.length
        ? "Tick what decides who is treated, and also changes how their events go over time."
        : "The cohort has no columns to match on.",
    ),
    h("div", { class: "ticks" }, entries.map(field)),
  );
}

function durationFields(values, cohort, defaults) {
  const unit = defaults.time_unit ?? "days";
  const duration = (path, label, options) => numberField(values, `design.${path}`, `${label} (${unit})`, options);
  const hasEnds = cohort.has_event_ends || values.get("design.not_at_risk.during_events");
  return [
    group(
      "windows",
      "How much time to compare",
      note(
        "The method assumes that what makes the treated sicker stays the same over these two windows. Shorter ones make that more believable, and have fewer events.",
      ),
      row(
        duration("prior_window", "Before treatment", { placeholder: "no limit" }),
        duration("post_window", "After treatment", { placeholder: "no limit" }),
      ),
    ),
    group(
      "design.not_at_risk",
      "Stays in hospital",
      note(
        "A patient who is in hospital cannot be admitted. If those days count, a treatment that shortens stays looks harmful.",
      ),
      tickField(values, "design.not_at_risk.during_events", "No new event can happen until an event has ended", {
        start: cohort.has_event_ends,
        hint: hasEnds ? undefined : "This needs a column with each event’s end.",
      }),
      duration("not_at_risk.after_events", "Nor for this long afterwards", { placeholder: 0 }),
    ),
  ];
}

function otherFields(values, cohort, defaults) {
  const number = (path, label, placeholder, hint) =>
    numberField(values, `design.${path}`, label, { placeholder, hint });
  const choice = (path, label, options, hint) => choiceField(values, `design.${path}`, label, options, { hint });
  const names = Object.keys(cohort.covariates);
  return [
    row(
      choice(
        "headline",
        "Headline estimate",
        [
          [undefined, "The paper’s"],
          ["within_patient", "Within-patient"],
        ],
        "The report has both. Dashboards show this one",
      ),
      number("matching.ratio", "Controls for each treated patient", defaults.matching.ratio),
      number(
        "edt.gaps",
        "Gaps before treatment",
        defaults.edt.gaps,
        "Together they should cover the time for which an event can bring on treatment",
      ),
      number(
        "edt.gap_width",
        `Width of each gap (${defaults.time_unit ?? "days"})`,
        +defaults.edt.gap_width.toPrecision(3),
      ),
      choice("index_day", "An event on the day that treatment starts", [
        [undefined, "Counts as before"],
        ["post", "Counts as after"],
      ]),
      choice("time_scale", "Clock", [
        [undefined, "As in the records"],
        ["since_entry", "Time since entry"],
      ]),
      number("placebo_draws", "Placebo draws", defaults.placebo_draws, "0 skips the placebo test"),
      number("confidence_level", "Confidence level", defaults.confidence_level),
      number("seed", "Random seed", defaults.seed),
    ),
    tickField(values, "design.sensitivity", "Also try other windows, gaps and washouts"),
    tickField(values, "design.matching.use_given_sets", "Use the cohort’s own matched sets"),
    names.length > 0 &&
      group(
        "design.within_patient.adjust",
        "Also adjust the within-patient estimate for",
        covariateTicks(values, "within_patient.adjust", names),
      ),
    jsonField(values, "design", "Other fields of the design, as JSON"),
  ];
}

export async function designStep({ access, signal }) {
  const { cohort, design: values } = draft;
  if (!cohort) return redirect("#/columns");
  if (cohort.time_kind === "date" && values.get("design.time_unit") !== "days") values.delete("design.time_unit");
  const [durations, others, progress] = [h("div"), h("div"), outcome()];
  const code = requestAsCode(() => analysisRequest(values, cohort), access);
  const names = Object.keys(cohort.covariates);

  async function showInUnit() {
    const defaults = await defaultsFor(values.get("design.time_unit"), signal);
    fill(durations, durationFields(values, cohort, defaults));
    fill(others, otherFields(values, cohort, defaults));
  }

  async function run() {
    const job = await post("/v1/analyses", analysisRequest(values, cohort));
    draft.isAnalysed = true;
    if (!signal.aborted) go(analysisAddress(job.id));
  }

  await showInUnit();
  const choices = form(
    () => progress.run("Starting the analysis…", run, "The analysis could not start"),
    group(
      "names",
      "Names for the report",
      row(
        textField(values, "design.treatment_name", "The treatment", { hint: "Such as palliative care" }),
        textField(values, "design.outcome_name", "The events", { hint: "Such as emergency visits" }),
        textField(values, "label", "Label", {
          hint: "Runs with one label share a history. By default it is the two names",
        }),
      ),
    ),
    cohort.time_kind === "number" &&
      choiceField(values, "design.time_unit", "The times in the files count", UNITS, {
        onChange: () => progress.run("Changing the unit…", showInUnit),
      }),
    matchingFields(values, cohort.covariates),
    durations,
    names.length > 0 &&
      group(
        "design.subgroups",
        "Subgroups",
        note("Both estimates are repeated for each value. A number uses its bands from above."),
        covariateTicks(values, "subgroups", names),
      ),
    folded("More choices", others),
    code.element,
    progress.element,
    actions(submitButton("Run the analysis")),
  );
  for (const name of ["input", "change"]) choices.addEventListener(name, code.refresh);
  return [
    steps("Design"),
    heading("Choose the design"),
    cohortFacts(cohort),
    h("p", {}, "Choose it before you look at any estimate. Every field may stay as it is."),
    choices,
  ];
}

/** Takes an earlier job's cohort and design. If the cohort has been deleted, its design waits for new files. */
export async function runAgain({ id, signal }) {
  const job = await get(`/v1/analyses/${id}`, { signal });
  const defaults = await defaultsFor(job.design.time_unit, signal);
  const cohort = await storedCohort(job.cohort_id, signal);
  if (!cohort || draft.cohort?.id !== cohort.id) await startAgain();
  const design = valuesOfJob(job, defaults);
  Object.assign(draft, { design }, cohort && { cohort, isAnalysed: true });
  redirect(cohort ? "#/design" : "#/?cohort=gone");
}
