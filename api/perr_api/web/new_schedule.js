// The step that repeats an analysis of a source on a schedule.

import { get, post, query } from "./api.js";
import { chosenCron, whenFields } from "./cron.js";
import { folded, h, note } from "./dom.js";
import {
  choiceField,
  Entries,
  group,
  jsonField,
  jsonIn,
  numberField,
  numberIn,
  row,
  textField,
  textIn,
  tickField,
} from "./fields.js";
import { actions, analysisAddress, form, go, heading, redirect, SCHEDULES, submitButton } from "./navigation.js";
import { isObject, merged } from "./objects.js";
import { outcome } from "./problems.js";
import { day } from "./wording.js";

const WITHHELD = /^\((ids|[\d,]+ values?) withheld\)$/;
const isDate = (value) => /^\d{4}-\d\d-\d\d$/.test(value);

/** Each plain value with its path. The values of a list share the list's. */
function leaves(part, path = "") {
  if (Array.isArray(part)) return part.flatMap((each, k) => leaves(each, isObject(each) ? `${path}[${k}]` : path));
  if (!isObject(part)) return [[path, part]];
  return Object.entries(part).flatMap(([name, each]) => leaves(each, path ? `${path}.${name}` : name));
}

function caution(title, text, places) {
  const item = ([path, value]) => h("li", {}, h("code", {}, path), `: ${value}`);
  const list = places.length > 0 && h("ul", {}, places.map(item));
  return list && h("div", { class: "caution" }, h("h2", {}, title), h("p", {}, text), list);
}

/** A result shows its extract with `today` as a date, and without the values that could identify a patient. */
function recordFields(values, extract) {
  const [lastDay, all] = [extract.period?.to, leaves(extract)];
  const withheld = all.filter(([, value]) => WITHHELD.test(value));
  const fixed = all.filter(([path, value]) =>
    path === "period.to" ? !isDate(value) : /\.max$/.test(path) && isDate(value),
  );
  const limits = fixed.filter(([, value]) => value !== null);
  const json = jsonField(values, "extract", "The extract, as JSON", {
    start: JSON.stringify(extract, null, 2),
    rows: 14,
  });
  return group(
    "records",
    "Which records",
    isDate(lastDay)
      ? tickField(values, "isUpToDate", "End the study period on the day of each run", {
          start: true,
          hint: `Unticked, it stays ${day(lastDay)}. The source must be up to date, since days that it lacks would count as days with no event.`,
        })
      : note("Each run reads the source afresh."),
    caution(
      "Put these values back",
      "A result does not keep values that could identify a patient, such as an opt-out list. Write them into the extract below.",
      withheld,
    ),
    caution(
      "These limits stay as they are",
      "No run reads beyond them. To move a date with each run, write “today” in its place in the extract below.",
      limits,
    ),
    withheld.length + limits.length > 0 ? json : folded("See or change the extract", json),
  );
}

function afterFields(values, webhooks) {
  const receivers = [[undefined, "Nobody"], ...webhooks.map(({ name }) => [name, name])];
  return group(
    "after",
    "After each run",
    row(
      textField(values, "label", "Label", { hint: "The runs join this label’s history" }),
      webhooks.length > 0 &&
        choiceField(values, "webhook", "Who is told", receivers, { hint: "A webhook that your operator has named" }),
      numberField(values, "keep_cohorts", "Cohorts to keep", {
        placeholder: 1,
        hint: "The patient data of older runs are deleted. Their reports stay",
      }),
    ),
  );
}

export async function newScheduleStep({ id, signal }) {
  const job = await get(`/v1/analyses/${id}`, { signal });
  if (!job.source || job.status !== "succeeded") return redirect(analysisAddress(id));
  const [result, webhooks, earlier] = await Promise.all([
    get(`/v1/analyses/${id}/result`, { signal }),
    get("/v1/webhooks", { signal }),
    job.label !== null && get(`/v1/schedules?${query({ label: job.label, limit: 1 })}`, { signal }),
  ]);
  const [values, progress] = [new Entries().set("label", job.label ?? "").set("webhook", job.webhook), outcome()];

  async function create() {
    const period = values.get("isUpToDate") ? { period: { to: "today" } } : undefined;
    await post("/v1/schedules", {
      label: textIn(values, "label") && values.get("label"),
      cron: chosenCron(values),
      time_zone: textIn(values, "time_zone"),
      source: job.source,
      extract: merged(jsonIn(values, "extract"), period),
      design: job.design,
      webhook: values.get("webhook"),
      keep_cohorts: numberIn(values, "keep_cohorts"),
    });
    if (!signal.aborted) go(SCHEDULES);
  }

  return [
    heading("Repeat this analysis on a schedule"),
    h(
      "p",
      {},
      `Each run reads the source “${job.source}”, and analyses it with the design of `,
      h("a", { href: analysisAddress(id) }, "this report"),
      ".",
    ),
    earlier?.items?.length > 0 &&
      h(
        "p",
        { class: "caution" },
        "This label already has a schedule. If this one replaces it, delete it under ",
        h("a", { href: SCHEDULES }, "Schedules"),
        ", or both will run.",
      ),
    form(
      () => progress.run("Making the schedule…", create, "The schedule could not be made"),
      whenFields(values),
      recordFields(values, result.provenance.extract),
      afterFields(values, webhooks.items),
      progress.element,
      actions(submitButton("Make the schedule")),
    ),
  ];
}
