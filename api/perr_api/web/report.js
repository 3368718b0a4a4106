// A finished analysis's report, and what can be saved of it.

import { linkAdviceIn } from "./advice.js";
import { download, getText } from "./api.js";
import { ROOT } from "./credential.js";
import { button, folded, h, note } from "./dom.js";
import { choiceField, Entries } from "./fields.js";
import { actions } from "./navigation.js";
import { whetherHeld } from "./patient_data.js";
import { printInPlaceOfThePage } from "./printing.js";
import { outcome } from "./problems.js";

const FIGURES = [
  ["forest", "The estimates"],
  ["around-start", "Event rates around the start"],
  ["outcomes", "All outcomes"],
  ["negative-controls", "Negative controls"],
  ["windows", "The design’s windows"],
  ["horizons", "The effect over time"],
  ["subgroups", "Subgroups"],
  ["start-model", "Starting after an event"],
  ["start-rates", "Starting by time since entry"],
  ["edt", "Event-dependent treatment"],
  ["event-rates", "Event rates of the matched groups"],
  ["first-event", "Time to the first event"],
  ["balance", "Balance"],
  ["sensitivity", "Sensitivity"],
];

/** The frame runs no script, and grows with the report, so that the page scrolls as one. */
async function showReport(frame, loaded, html) {
  await loaded;
  const page = frame.contentDocument;
  page.documentElement.innerHTML = html;
  new ResizeObserver(() => (frame.height = Math.ceil(page.documentElement.getBoundingClientRect().height))).observe(
    page.documentElement,
  );
  page.addEventListener("click", (event) => {
    const target = page.getElementById(event.target.closest("a[href^='#']")?.hash.slice(1));
    if (!target) return;
    event.preventDefault(); // It would add a step for the Back button.
    target.tabIndex = -1;
    target.focus();
    target.scrollIntoView();
  });
}

export function reportWithDownloads(job, cohort, access, signal) {
  const [path, progress, loading, figure] = [`/v1/analyses/${job.id}`, outcome(), outcome(), new Entries()];
  const frame = h("iframe", {
    title: "Report",
    src: `${ROOT}/page/frame.html`,
    sandbox: "allow-same-origin allow-modals",
    height: 0,
  });
  const loaded = new Promise((resolve) => frame.addEventListener("load", resolve, { once: true }));
  const fetched = (route, name) =>
    progress.run("Preparing the file…", () => download(`${path}/${route}`, `perr-${job.id.slice(0, 8)}-${name}`));
  const save = (text, route, name) => button(text, () => fetched(route, name));
  const saveFigure = (format) =>
    button(`Figure (${format.toUpperCase()})`, () =>
      fetched(`figures/${figure.get("figure")}.${format}`, `${figure.get("figure")}.${format}`),
    );
  const patientFiles = h(
    "div",
    {},
    note("These two hold a row for each patient. Keep them as you keep the records."),
    actions(
      save("Matched sets (CSV)", "matches.csv", "matches.csv"),
      save("Episodes (CSV)", "episodes.csv", "episodes.csv"),
    ),
  );

  printInPlaceOfThePage(frame, signal);
  loading.run("Drawing the report…", async () => {
    await showReport(frame, loaded, await getText(`${path}/report`, { signal }));
    if (access.kind === "full") linkAdviceIn(frame.contentDocument, job, cohort);
  });
  return [
    access.kind !== "masked" && whetherHeld(cohort, access, () => patientFiles.remove()),
    folded(
      "Downloads",
      actions(
        save("Report (HTML)", "report", "report.html"),
        save("One-page summary (HTML)", "report?view=summary", "summary.html"),
        button("Print, or save as PDF", () => frame.contentWindow.print()),
        access.kind !== "masked" && save("Every number (JSON)", "result", "result.json"),
      ),
      h(
        "div",
        { class: "beside ends" },
        choiceField(figure, "figure", "Figure", FIGURES),
        saveFigure("png"),
        saveFigure("svg"),
      ),
      access.kind === "full" && cohort && patientFiles,
      progress.element,
    ),
    loading.element,
    frame,
  ];
}
