import { get, post } from "./api.js";
import { button, fill, h, note, section } from "./dom.js";
import { draft, mayDiscard } from "./draft.js";
import { areRead, fileChooser, readFiles } from "./files.js";
import { formatFields } from "./format.js";
import { actions, analysisAddress, go, heading, steps } from "./navigation.js";
import { outcome } from "./problems.js";
import { readSource } from "./source.js";

function sourceSection(sources, signal) {
  const progress = outcome();
  async function read(name) {
    if (draft.preview && draft.source !== name && !mayDiscard("Discard its columns, and use this database?")) return;
    await readSource(name, signal);
    go("#/columns");
  }
  const open = ({ name }) =>
    button(`Read ${name}`, () =>
      progress.run("Listing its tables…", () => read(name), "The database could not be read"),
    );
  return section(
    "Use a database",
    h("p", {}, "The server reads it by itself, so you need no files, and can repeat the analysis on a schedule."),
    actions(sources.map(open)),
    progress.element,
  );
}

export async function startStep({ signal }) {
  const { items: sources } = await get("/v1/sources", { signal });
  const [ofFiles, ofExample] = [outcome(), outcome()];

  async function read() {
    await readFiles(signal);
    go("#/columns");
  }

  const formatHelp = h("div");
  const goOn = actions(button("Go on with these files", () => go("#/columns"), "primary"));
  goOn.hidden = Boolean(draft.source) || !areRead();
  async function tryReading() {
    goOn.hidden = true;
    if (!draft.files.length) return ofFiles.run("", () => {}); // This clears the last error.
    await ofFiles.run("Reading the files…", read, "The files could not be read");
    if (!areRead() && !formatHelp.firstChild)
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
      "It gives one answer, and says how far that can be trusted.",
    ),
    draft.design.get("isEarlier") &&
      !draft.source &&
      !draft.files.length &&
      h(
        "p",
        { class: "caution" },
        draft.cohort
          ? "The server keeps a cohort, but not its files. "
          : "That analysis’s patient data is not on the server. ",
        `Give its files again: its ${draft.columns.get("isEarlier") ? "design and its columns are" : "design is"} kept.`,
      ),
    h(
      "div",
      { class: "halves" },
      section(
        "Use your own files",
        h("p", {}, "Give raw tables, such as patients, encounters and medications, or a ready-made cohort."),
        fileChooser(tryReading),
        note("CSV, Excel, Parquet, Stata or SAS files, or one zip of them. They go only to this server."),
        goOn,
        ofFiles.element,
        formatHelp,
      ),
      h(
        "div",
        {},
        sources.length > 0 && sourceSection(sources, signal),
        section(
          "See what you get",
          h("p", {}, "The example asks whether palliative care changes emergency visits, in made-up patients."),
          actions(button("Try the example", () => ofExample.run("Starting the example…", tryExample), "primary")),
          ofExample.element,
        ),
      ),
    ),
  ];
}
