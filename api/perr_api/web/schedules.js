// The tenant's schedules, and how each one's last run went.

import { post, remove } from "./api.js";
import { inWords } from "./cron.js";
import { button, h, note } from "./dom.js";
import { haveMoved, liveList } from "./live_list.js";
import { actions, analysisAddress, heading, historyAddress } from "./navigation.js";
import { outcome } from "./problems.js";
import { capital, counted, moment } from "./wording.js";

const TONES = { active: "pass", paused: "warn", stopped: "fail" };
const ENDINGS = { queued: "is queued", running: "is running", cancelled: "was cancelled" };

function controls(schedule, reload) {
  const [path, progress] = [`/v1/schedules/${schedule.id}`, outcome()];
  const act = (doing, call) => () => progress.run(doing, () => call().then(reload));
  const posting = (text, doing, action) =>
    button(
      text,
      act(doing, () => post(`${path}/${action}`)),
    );
  const erase = act("Deleting…", () =>
    remove(path).catch((problem) => problem.status === 404 || Promise.reject(problem)),
  );
  const question = `Delete the schedule of “${schedule.label}”? Its reports stay, and so do the cohorts that it has kept.`;
  return [
    actions(
      posting("Run now", "Starting…", "run"),
      schedule.status === "active" ? posting("Pause", "Pausing…", "pause") : posting("Resume", "Resuming…", "resume"),
      button("Delete", () => confirm(question) && erase(), "danger"),
    ),
    progress.element,
  ];
}

function lastRun(job) {
  if (!job) return "It has not run yet.";
  const link = h("a", { href: analysisAddress(job.id) }, moment(job.created_at));
  return [
    "Its run of ",
    link,
    " ",
    h(job.status === "failed" ? "strong" : "span", {}, ENDINGS[job.status] ?? job.status),
    ".",
  ];
}

function item(schedule, access, reload) {
  const { label, status, source, webhook, skipped_ticks: skipped } = schedule;
  const title = h("h2", {}, h("a", { href: historyAddress(label) }, label));
  return h(
    "li",
    { "data-item": schedule.id },
    h("div", { class: "beside" }, title, h("span", { class: `badge ${TONES[status]}` }, capital(status))),
    h("p", {}, inWords(schedule), `, it reads “${source}”${webhook ? ` and tells “${webhook}”` : ""}.`),
    status === "stopped" &&
      h("p", {}, "It stopped because you can no longer use that source. Ask your operator for it, and then resume."),
    h("p", {}, lastRun(schedule.last_job), schedule.next_run_at && ` The next is on ${moment(schedule.next_run_at)}.`),
    skipped > 0 && note(`It has skipped ${counted(skipped, "run")}, since the one before had not ended.`),
    access.kind === "full" && controls(schedule, reload),
  );
}

export async function schedulesStep({ access, signal }) {
  const isDue = ({ next_run_at }) => next_run_at && new Date(next_run_at) <= new Date();
  const lastJobs = (schedules) => schedules.map((each) => each.last_job);
  const draw = (schedules, reload) =>
    schedules.length
      ? [
          note("The times of the last and the next run are those of your own clock."),
          h(
            "ul",
            { class: "schedules" },
            schedules.map((each) => item(each, access, reload)),
          ),
        ]
      : h("p", {}, "There are no schedules yet.");
  const list = await liveList({
    route: "/v1/schedules",
    more: "Show older schedules",
    draw,
    isStale: async (schedules) => schedules.some(isDue) || haveMoved(lastJobs(schedules), signal),
    signal,
  });
  return [
    heading("Schedules"),
    h(
      "p",
      {},
      "A schedule repeats an analysis that reads a database.",
      access.kind === "full" && " To make one, open such an analysis’s report and choose “Repeat on a schedule”.",
    ),
    list,
  ];
}
