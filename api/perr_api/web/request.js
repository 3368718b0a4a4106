// The page's requests as JSON, and as commands that repeat them on each night's files.

import { copyButton, fill, folded, h, note, withCode } from "./dom.js";
import { draft } from "./draft.js";
import { nightlyCommands } from "./nightly_commands.js";
import { capital } from "./wording.js";

const listing = (name, text, intro = null) => [
  h(
    "div",
    { class: "beside" },
    h("h2", { class: "minor" }, capital(name)),
    copyButton(`Copy the ${name}`, () => text),
  ),
  intro,
  h("pre", { role: "group", "aria-label": name }, text),
];

function howToRepeat(body, access) {
  if (body.source)
    return note(
      "perr can repeat this by itself. Run it once, and then choose “Repeat on a schedule” above its report.",
    );
  if (!draft.upload) {
    const remedy = draft.cohort?.source
      ? `To put it on a schedule, tick “Read ‘${draft.cohort.source}’ again”.`
      : "For commands that read each night’s files, start a new analysis from the files.";
    return note(
      `This cohort was stored earlier and never changes, so each night would give the same answer. ${remedy}`,
    );
  }
  const { script, lastDay } = nightlyCommands(draft.upload, body, access);
  const sentences = [
    "Run these in the folder of your files; they need `jq`.",
    access.keys && "Put your key in `PERR_KEY`.",
    lastDay !== undefined &&
      `Put the last day that the night’s files cover in \`DATA_UNTIL\`; for these files you gave \`${lastDay}\`.`,
    "They print the recommended estimate, or else fail with the reason, and delete the patient data either way.",
    body.label
      ? "A dashboard then finds the newest result at `/v1/latest?label=`."
      : "Give the analysis a label, so that a dashboard can find its newest result.",
  ];
  return listing("commands", script, note(withCode(sentences.filter(Boolean).join(" "))));
}

export function requestAsCode(request, access) {
  const shown = h("div");
  const element = folded("The same request, for a nightly job", shown);
  function refresh() {
    try {
      const { cohort_id, ...body } = request(); // Each night has a cohort of its own.
      fill(
        shown,
        draft.upload?.fields?.extract && listing("extract", JSON.stringify(draft.upload.fields.extract, null, 2)),
        listing("JSON", JSON.stringify(body, null, 2)),
        howToRepeat(body, access),
      );
    } catch (problem) {
      fill(shown, note(`The field for JSON ${problem.message}`));
    }
  }
  element.addEventListener("toggle", refresh);
  return { element, refresh };
}
