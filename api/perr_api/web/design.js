// The step that chooses the design, and starts the analysis.

import { advised, isOfDesign } from "./advice.js";
import { get, post, query } from "./api.js";
import { cohortFacts } from "./cohort.js";
import {
  controlsOf,
  durationFields,
  matchingFields,
  moreFields,
  nameFields,
  subgroupFields,
  unitField,
} from "./design_fields.js";
import { designQuestions } from "./design_questions.js";
import { analysisRequest } from "./design_values.js";
import { folded, h, note } from "./dom.js";
import { draft, guarded } from "./draft.js";
import { tickField } from "./fields.js";
import { actions, analysisAddress, form, go, heading, redirect, steps, submitButton } from "./navigation.js";
import { keptAsJson, redrawn } from "./places.js";
import { outcome, remedies } from "./problems.js";
import { requestAsCode } from "./request.js";
import { moment } from "./wording.js";

export const defaultsFor = (time_unit, signal) => get(`/v1/defaults?${query({ time_unit })}`, { signal });

function records(values, cohort) {
  if (!cohort.id)
    return note(
      `The cohort is read from “${cohort.source}” when the analysis runs. The report then says how many were read, and who was left out.`,
    );
  return [
    cohortFacts(cohort),
    cohort.source &&
      tickField(values, "readsAgain", `Read “${cohort.source}” again`, {
        hint: `Otherwise it uses what was read on ${moment(cohort.created_at)}. Only a run that reads its source can be put on a schedule.`,
      }),
  ];
}

/** An earlier design may name what these files lack. It stays ticked, so the service refuses it until it is dealt with. */
function whatIsLacking(choices) {
  const lacking = [...choices.querySelectorAll("[data-lacking]")];
  const names = new Set(lacking.map((field) => field.dataset.lacking));
  const paths = lacking.map((field) => field.dataset.path);
  return (
    names.size > 0 &&
    h(
      "p",
      { class: "caution" },
      `The design names what this cohort lacks: ${[...names].join(", ")}. Untick each, or `,
      h("a", { href: "#/columns" }, "change the columns"),
      ".",
      remedies(paths, choices),
    )
  );
}

export async function designStep({ access, parameters, signal }) {
  const { cohort, design: values } = draft;
  if (!cohort) return redirect("#/columns");
  const progress = outcome();
  const code = requestAsCode(() => analysisRequest(values, cohort), access);
  let defaults = await defaultsFor(values.get("design.time_unit"), signal);
  let names;

  async function changeUnit() {
    defaults = await defaultsFor(values.get("design.time_unit"), signal);
    fields.redraw();
  }

  const fields = redrawn((redraw) => {
    const controls = controlsOf(values, cohort, defaults);
    const more = folded("More choices", moreFields(controls));
    more.dataset.path = "more";
    names = nameFields(controls);
    return [
      records(values, cohort),
      h("p", {}, "Choose it before you look at any estimate. Every field may stay as it is."),
      names.element,
      unitField(controls, () => progress.run("Changing the unit…", changeUnit)),
      matchingFields(controls),
      durationFields(controls),
      subgroupFields(controls),
      designQuestions(controls, redraw),
      more,
    ];
  });

  async function run() {
    try {
      const request = analysisRequest(values, cohort);
      const job = await post("/v1/analyses", request);
      Object.assign(draft, { isAnalysed: true, hasUnsentWork: false, jobId: job.id, advice: null });
      if (!signal.aborted) go(analysisAddress(job.id));
    } catch (problem) {
      // The service first sees a source's extract now, and its controls are a step back.
      const isOfColumns =
        !cohort.id && problem.errors?.length && !problem.errors.some(({ where }) => isOfDesign(where));
      if (!isOfColumns || signal.aborted) throw problem;
      const { message: detail, errors } = problem;
      draft.advice = { title: "The analysis could not start", isFailure: true, detail, errors, fields: ["cohort"] };
      go("#/columns");
    }
  }

  const choices = form(
    () => progress.run("Starting the analysis…", run, "The analysis could not start"),
    fields.element,
    code.element,
    progress.element,
    actions(submitButton("Run the analysis")),
  );
  for (const name of ["input", "change"]) {
    choices.addEventListener(name, () => names.followNames());
    choices.addEventListener(name, code.refresh);
  }
  return [
    steps("Design"),
    heading("Choose the design"),
    whatIsLacking(choices),
    keptAsJson(values, "design", choices),
    advised(guarded(choices), parameters),
  ];
}
