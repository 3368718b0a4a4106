// Shows the step that the address names, to a visitor whose key allows it.

import { analysisStep } from "./analysis.js";
import { get, hasKey, setKey } from "./api.js";
import { cohortStep } from "./cohort.js";
import { columnsStep } from "./columns.js";
import { designStep, runAgain } from "./design.js";
import { button, fill, h } from "./dom.js";
import { forget, startAgain } from "./draft.js";
import { historyStep } from "./history.js";
import { heading, redirect } from "./navigation.js";
import { explain } from "./problems.js";
import { signInStep } from "./sign_in.js";
import { startStep } from "./start.js";

const main = document.querySelector("main");
let access = null;
let visit = new AbortController();

/**
 * A step gives its elements, or nothing if it has sent the visitor on.
 * @typedef {{ id: string, parameters: URLSearchParams, access: any, signal: AbortSignal }} Visit
 * @typedef {[address: RegExp, step: (visit: Visit) => unknown]} Route
 */

/** @type {Route[]} */
const FOR_ANY_KEY = [
  [/^\/history$/, historyStep],
  [/^\/analyses\/([\w-]+)$/, analysisStep],
];
/** @type {Route[]} */
const FOR_A_FULL_KEY = [
  [/^\/$/, startStep],
  [/^\/new$/, () => startAgain().then(() => redirect("#/"))],
  [/^\/columns$/, columnsStep],
  [/^\/cohort$/, cohortStep],
  [/^\/design$/, designStep],
  [/^\/analyses\/([\w-]+)\/again$/, runAgain],
];

async function signOut() {
  await startAgain().catch(forget);
  setKey(null);
  access = null;
  show();
}

function showMenu() {
  const kinds = { full: "", read_only: " (read-only)", masked: " (masked)" };
  fill(
    document.querySelector("header nav"),
    access?.kind === "full" && h("a", { href: "#/new" }, "New analysis"),
    access && h("a", { href: "#/history" }, "History"),
    h("a", { href: "/docs" }, "API"),
    access?.keys && button(`Sign out of ${access.tenant}${kinds[access.kind]}`, signOut, "link"),
  );
}

async function step(signal) {
  const [, path, search] = (location.hash.slice(1) || "/").match(/^([^?]*)\??(.*)$/s);
  try {
    access ??= await get("/v1/access", { signal });
    for (const [pattern, make] of [...FOR_ANY_KEY, ...(access.kind === "full" ? FOR_A_FULL_KEY : [])]) {
      const found = path.match(pattern);
      if (found) return await make({ id: found[1], parameters: new URLSearchParams(search), access, signal });
    }
    return redirect(access.kind === "full" ? "#/" : "#/history");
  } catch (problem) {
    if (signal.aborted) return null;
    if (problem.status !== 401) return [heading("This cannot be shown"), explain(problem, "The reason")];
    const wasRefused = hasKey();
    access = null;
    setKey(null);
    return signInStep(wasRefused, show);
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
  (main.querySelector("[data-first]") ?? title).focus({ preventScroll: true });
  scrollTo(0, 0);
}

addEventListener("hashchange", show);
addEventListener("keyrefused", () => {
  access = null;
  show();
});
// A file that misses its target would take the page's place, and all that was entered would be lost.
const ignoreFiles = (event) => event.dataTransfer.types.includes("Files") && event.preventDefault();
addEventListener("dragover", ignoreFiles);
addEventListener("drop", ignoreFiles);
show();
