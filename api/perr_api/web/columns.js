// The step that says what the files' columns are, and stores the cohort.

import { refusal, upload } from "./api.js";
import { whileSignedIn } from "./credential.js";
import { button, fill, folded, h, note, withCode } from "./dom.js";
import { draft, dropCohort } from "./draft.js";
import { choiceField } from "./fields.js";
import { fileChooser, readFiles } from "./files.js";
import { formatFields } from "./format.js";
import { actions, form, go, heading, redirect, steps, submitButton } from "./navigation.js";
import { omopFields, omopUpload } from "./omop.js";
import { outcome } from "./problems.js";
import { rawTableFields, rawTableUpload } from "./raw_tables.js";
import { checkReading, readyCohortFields, readyCohortUpload } from "./ready_cohort.js";

const KINDS = {
  tables: { text: "Raw tables", fields: rawTableFields, upload: rawTableUpload },
  cohort: { text: "A ready-made cohort", fields: readyCohortFields, upload: readyCohortUpload, check: checkReading },
  omop: { text: "OMOP tables", fields: omopFields, upload: omopUpload },
};

function unread(problems) {
  const item = ({ where, detail }) => h("li", {}, h("strong", {}, where), ": ", withCode(detail));
  return h("div", { class: "caution" }, h("h2", {}, "Not every file could be read"), h("ul", {}, problems.map(item)));
}

export function columnsStep({ signal }) {
  if (!draft.preview) return redirect("#/");
  const [parts, progress] = [h("div"), outcome()];
  const kind = () => KINDS[draft.columns.get("kind")];

  async function store() {
    // A date that is half typed reads as empty.
    const unfinished = [...parts.querySelectorAll("input")].find((input) => input.validity.badInput);
    if (unfinished) throw refusal(unfinished.closest("[data-path]").dataset.path, "is not a whole date");
    const request = kind().upload();
    const signedIn = whileSignedIn();
    await dropCohort();
    signedIn.throwIfAborted();
    Object.assign(draft, { cohort: await upload(request), upload: request });
    draft.design.forgetGuesses();
    try {
      kind().check?.(draft.cohort);
    } catch (problem) {
      await dropCohort();
      throw problem;
    }
    if (!signal.aborted) go("#/cohort");
  }

  async function readAgain() {
    await readFiles(signal);
    go("#/columns");
  }

  const reread = () => progress.run("Reading the files…", readAgain, "The files could not be read");
  const showParts = () => fill(parts, kind().fields());
  const options = Object.entries(KINDS).map(([name, { text }]) => [name, text]);
  const kindField = choiceField(draft.columns, "kind", "These files are", options, {
    start: draft.preview.kind,
    onChange: showParts,
  });
  showParts();
  return [
    steps("Columns"),
    heading("Say what the columns are"),
    h("p", {}, "perr has filled in its guesses. Check each one against the rows that it read."),
    draft.preview.unread.length > 0 && unread(draft.preview.unread),
    form(
      () => progress.run("Building the cohort…", store, "The cohort could not be built"),
      kindField,
      parts,
      formatFields(actions(button("Read the files again", reread))),
      folded("Add or replace files", note("What you have entered is kept."), fileChooser(reread)),
      progress.element,
      actions(submitButton("Build the cohort")),
    ),
  ];
}
