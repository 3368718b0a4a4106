// Shows the step that the address names, to a visitor whose key allows it.

import { analysisStep } from "./analysis.js";
import { get, needsSignIn } from "./api.js";
import { cohortStep } from "./cohort.js";
import { columnsStep } from "./columns.js";
import { onSignOutElsewhere, ROOT, setCredential, signOutEverywhere } from "./credential.js";
import { designStep } from "./design.js";
import { button, fill, h } from "./dom.js";
import { abandon, forget, startAgain } from "./draft.js";
import { historyStep } from "./history.js";
import { heading, redirect, SCHEDULES } from "./navigation.js";
import { newScheduleStep } from "./new_schedule.js";
import { storedCohortsStep } from "./patient_data.js";
import { explain } from "./problems.js";
import { returnFromProvider } from "./provider.js";
import { runAgain } from "./run_again.js";
import { schedulesStep } from "./schedules.js";
import { signInStep } from "./sign_in.js";
import { startStep } from "./start.js";

const main = document.querySelector("main");
let access = null;
let lastTenant = null;
let visit = new AbortController();

/**
 * A step gives its elements, or nothing if it has sent the visitor on.
 * @typedef {{ id: string, parameters: URLSearchParams, access: any, signal: AbortSignal }} Visit
 * @typedef {[address: RegExp, step: (visit: Visit) => unknown]} Route
 */

/** @type {Route[]} */
const FOR_ANY_KEY = [
  [/^\/history$/, historyStep],
  [/^\/schedules$/, schedulesStep],
  [/^\/analyses\/([\w-]+)$/, analysisStep],
];
/** @type {Route[]} */
const FOR_A_FULL_KEY = [
  [/^\/$/, startStep],
  [/^\/new$/, () => startAgain().then(() => redirect("#/"))],
  [/^\/columns$/, columnsStep],
  [/^\/cohort$/, cohortStep],
  [/^\/design$/, designStep],
  [/^\/patient-data$/, storedCohortsStep],
  [/^\/analyses\/([\w-]+)\/schedule$/, newScheduleStep],
  [/^\/analyses\/([\w-]+)\/again$/, runAgain],
];

function leave() {
  abandon();
  setCredential(null);
  access = null;
  fill(main);
  show();
}

function signOut() {
  signOutEverywhere();
  leave();
}

function showMenu() {
  const kinds = { full: "", read_only: " (read-only)", masked: " (masked)" };
  fill(
    document.querySelector("header nav"),
    access?.kind === "full" && h("a", { href: "#/new" }, "New analysis"),
    access && h("a", { href: "#/history" }, "History"),
    access && h("a", { href: SCHEDULES }, "Schedules"),
    access?.kind === "full" && h("a", { href: "#/patient-data" }, "Patient data"),
    h("a", { href: `${ROOT}/docs` }, "API"),
    access?.person && h("span", { class: "hint" }, access.person),
    access?.keys && button(`Sign out of ${access.tenant}${kinds[access.kind]}`, signOut, "link"),
  );
}

/** What was entered outlasts a refused key only if the same tenant comes back, with a full key. */
function admit(granted) {
  const isAnother = lastTenant !== null && granted.tenant !== lastTenant;
  if (isAnother) history.replaceState(null, "", "#/");
  if (isAnother || granted.kind !== "full") forget();
  [access, lastTenant] = [granted, granted.tenant];
}

async function step(signal) {
  try {
    await returnFromProvider();
    admit(await get("/v1/access", { signal }));
    const [, path, search] = (location.hash.slice(1) || "/").match(/^([^?]*)\??(.*)$/s);
    for (const [pattern, make] of [...FOR_ANY_KEY, ...(access.kind === "full" ? FOR_A_FULL_KEY : [])]) {
      const found = path.match(pattern);
      if (found) return await make({ id: found[1], parameters: new URLSearchParams(search), access, signal });
    }
    return redirect(access.kind === "full" ? "#/" : "#/history");
  } catch (problem) {
    if (signal.aborted) return null;
    if (!needsSignIn(problem)) return [heading("This cannot be shown"), explain(problem, "The reason")];
    access = null;
    fill(main);
    return signInStep(problem, show);
  }
}

async function show() {
  visit.abort();
  visit = new AbortController();
  const { signal } = visit;
  const content = await step(signal);
  if (!content || signal.aborted) return;
  showMenu();
  const title = fill(main, content).querySelector("h1");
  document.title = `${title.textContent} · perr`;
  const first = main.querySelector("[data-first]");
  (first ?? title).focus({ preventScroll: true });
  scrollTo(0, 0);
  first?.scrollIntoView({ block: "center" });
}

addEventListener("hashchange", show);
addEventListener("keyrefused", show);
onSignOutElsewhere(leave);
// A key may have been revoked while its tab showed patients' rows to nobody.
addEventListener("visibilitychange", () => {
  if (access?.keys && !document.hidden) get("/v1/access").catch((problem) => needsSignIn(problem) && show());
});
// A file that misses its target would take the page's place, and all that was entered would be lost.
const ignoreFiles = (event) => event.dataTransfer.types.includes("Files") && event.preventDefault();
addEventListener("dragover", ignoreFiles);
addEventListener("drop", ignoreFiles);
show();
