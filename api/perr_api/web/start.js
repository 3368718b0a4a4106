import { get, post } from "./api.js";
import { button, fill, h, note, section } from "./dom.js";
import { draft } from "./draft.js";
import { fileChooser, readFiles } from "./files.js";
import { formatFields } from "./format.js";
import { actions, analysisAddress, go, heading, steps } from "./navigation.js";
import { outcome } from "./problems.js";

export function startStep({ parameters, signal }) {
  const [ofFiles, ofExample] = [outcome(), outcome()];

  async function read() {
    draft.preview = null;
    await readFiles(signal);
    go("#/columns");
  }

  const formatHelp = h("div");
  async function tryReading() {
    await ofFiles.run("Reading the files…", read, "The files could not be read");
    if (!draft.preview && !formatHelp.firstChild)
      fill(formatHelp, formatFields(actions(button("Read the files again", tryReading))));
  }

  async function tryExample() {
    const job = await post("/v1/analyses", await get("/v1/example", { signal }));
    if (!signal.aborted) go(analysisAddress(job.id));
  }

  return [
    steps("Files"),
    heading("Did a treatment change the rate of a recurrent event?"),
    h(
      "p",
      { class: "lede" },
      "perr compares treated and untreated patients before and after treatment, in your routine records. ",
      "It gives a report with two estimates, and says how far each can be trusted.",
    ),
    parameters.has("cohort") &&
      h(
        "p",
        { class: "caution" },
        "That analysis’s patient data is not on the server. Give its files again: its design is kept.",
      ),
    h(
      "div",
      { class: "halves" },
      section(
        "Use your own files",
        h("p", {}, "Give raw tables, such as patients, encounters and medications, or a ready-made cohort."),
        fileChooser(tryReading),
        note("CSV, Excel, Parquet, Stata or SAS files, or one zip of them. They go only to this server."),
        draft.preview && actions(button("Go on with these files", () => go("#/columns"), "primary")),
        ofFiles.element,
        formatHelp,
      ),
      section(
        "See what you get",
        h("p", {}, "The example asks whether palliative care changes emergency visits, in made-up patients."),
        actions(button("Try the example", () => ofExample.run("Starting the example…", tryExample), "primary")),
        ofExample.element,
      ),
    ),
  ];
}
