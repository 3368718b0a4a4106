// The step that says what the columns are, and stores the cohort.

import { advised, isOfDesign } from "./advice.js";
import { refusal, remove, upload } from "./api.js";
import { whileSignedIn } from "./credential.js";
import { button, folded, h, note, withCode } from "./dom.js";
import { draft, dropCohort, guarded } from "./draft.js";
import { choiceField } from "./fields.js";
import { areRead, fileChooser, readFiles } from "./files.js";
import { formatFields } from "./format.js";
import { actions, form, go, heading, redirect, steps, submitButton } from "./navigation.js";
import { omopFields, omopUpload } from "./omop.js";
import { keptAsJson, redrawn } from "./places.js";
import { outcome } from "./problems.js";
import { rawTableFields, rawTableUpload } from "./raw_tables.js";
import { checkReading, readyCohortFields, readyCohortUpload } from "./ready_cohort.js";
import { plannedCohort, readSource } from "./source.js";
import { grant } from "./wishes.js";
import { counted } from "./wording.js";

const KINDS = {
  tables: { text: "Raw tables", fields: rawTableFields, upload: rawTableUpload },
  cohort: { text: "A ready-made cohort", fields: readyCohortFields, upload: readyCohortUpload, check: checkReading },
  omop: { text: "OMOP tables", fields: omopFields, upload: omopUpload },
};

const kind = () => KINDS[draft.columns.get("kind")];

function unread(problems) {
  const item = ({ where, detail }) => h("li", {}, h("strong", {}, where), ": ", withCode(detail));
  return h("div", { class: "caution" }, h("h2", {}, "Not every file could be read"), h("ul", {}, problems.map(item)));
}

/** Once something rests on a guess, other files must not change it. */
function keepGuesses() {
  for (const [path, value] of [...draft.columns])
    if (value && /^kind$|\.(table|by)$/.test(path)) draft.columns.enter(path, value);
}

function checkControls(parts) {
  const pathOf = (control) => control.closest("[data-path]").dataset.path;
  // A date that is half typed reads as empty.
  const unfinished = [...parts.querySelectorAll("input")].find((input) => input.validity.badInput);
  if (unfinished) throw refusal(pathOf(unfinished), "is not a whole date");
  const lacking = parts.querySelector("[data-lacking] :checked:is(input, .lacking)");
  if (lacking) throw refusal(pathOf(lacking), "is no longer there; choose another, or give its file again");
}

async function storeCohort(request) {
  const [signedIn, { preview }] = [whileSignedIn(), draft];
  await dropCohort();
  signedIn.throwIfAborted();
  const { check } = kind();
  const cohort = await upload(request);
  if (draft.preview !== preview || !areRead()) {
    await remove(`/v1/cohorts/${cohort.id}`);
    throw refusal("Files", "they changed while the cohort was being built");
  }
  Object.assign(draft, { cohort, upload: request });
  try {
    check?.(cohort);
  } catch (problem) {
    await dropCohort();
    throw problem;
  }
}

function introduction(parameters) {
  const { source, unlisted } = draft.preview;
  const earlier =
    draft.columns.get("isEarlier") && "These are the choices of the earlier analysis. Check that each still holds.";
  if (source)
    return [
      h("p", {}, earlier || `perr has guessed from the names in “${source}”, and has read no row. Check each guess.`),
      unlisted > 0 && note(`${counted(unlisted, "more table")} can be named only in the field for JSON.`),
      draft.design.get("isEarlier") &&
        !draft.columns.wasEntered("kind") &&
        h("p", { class: "caution" }, "That analysis’s extract was not kept, so choose it again. Its design is kept."),
    ];
  return [
    h("p", {}, earlier || "perr has filled in its guesses. Check each one against the rows that it read."),
    parameters.has("changed") &&
      h(
        "p",
        { class: "caution", role: "status" },
        "The files changed while the cohort was being built, so it was discarded. Check the columns, and build it again.",
      ),
    draft.preview.unread.length > 0 && unread(draft.preview.unread),
  ];
}

export async function columnsStep({ parameters, signal }) {
  if (draft.source && !draft.preview) await readSource(draft.source, signal);
  if (!areRead()) return redirect("#/");
  const [{ source }, progress] = [draft, outcome()];
  const kinds = Object.entries(KINDS).filter(([name]) => !source || name !== "cohort");
  const parts = redrawn((redraw) => {
    const options = kinds.map(([name, { text }]) => [name, text]);
    const label = source ? "These tables are" : "These files are";
    const choice = choiceField(draft.columns, "kind", label, options, { start: draft.preview.kind, onChange: redraw });
    return [choice, kind().fields(redraw)];
  });
  parts.element.addEventListener("change", keepGuesses, { capture: true });

  async function readAgain(address) {
    await readFiles(signal);
    go(address);
  }

  const reread = (address = "#/columns") =>
    progress.run("Reading the files…", () => readAgain(address), "The files could not be read");

  function filesChanged() {
    parts.element.hidden = true; // Until they are read, it shows the old ones.
    if (draft.files.length) reread();
    else go("#/");
  }

  async function build() {
    if (!areRead()) return readAgain("#/columns");
    keepGuesses();
    checkControls(parts.element);
    const { wishes, ...request } = kind().upload();
    parts.element.inert = true;
    try {
      if (source) await dropCohort().then(() => (draft.cohort = plannedCohort(request.fields)));
      else await storeCohort(request);
    } finally {
      parts.element.inert = false;
    }
    draft.design.forgetGuesses();
    grant(wishes);
    if (!draft.advice?.fields.some(isOfDesign)) draft.advice = null; // It has been acted on.
    draft.hasUnsentWork = true;
    if (!signal.aborted) go(source ? "#/design" : "#/cohort");
  }

  async function submit() {
    const { files } = draft;
    await progress.run("Building the cohort…", build, "The cohort could not be built");
    if (draft.files !== files && !signal.aborted) reread("#/columns?changed");
  }

  const choices = form(
    submit,
    parts.element,
    formatFields(!source && actions(button("Read the files again", () => reread()))),
    !source && folded("Add or replace files", note("What you have entered is kept."), fileChooser(filesChanged)),
    progress.element,
    actions(submitButton(source ? "Go on to the design" : "Build the cohort")),
  );
  return [
    steps("Columns"),
    heading("Say what the columns are"),
    introduction(parameters),
    ["extract", "format"].map((path) => keptAsJson(draft.columns, path, choices)),
    advised(guarded(choices), parameters, ({ fields }) => !fields.every(isOfDesign)),
  ];
}
