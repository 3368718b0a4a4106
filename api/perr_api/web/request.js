// The page's requests as JSON and as curl commands, to repeat from a scheduled job.

import { ROOT } from "./credential.js";
import { copyButton, fill, folded, h, note, withCode } from "./dom.js";
import { draft } from "./draft.js";
import { capital } from "./wording.js";

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

function curl(route, access, ...options) {
  const key = access.keys ? ' -H "Authorization: Bearer $PERR_KEY"' : "";
  return [`curl -sS --fail-with-body${key} ${quoted(location.origin + ROOT + route)}`, ...options].join(" \\\n  ");
}

function uploadCommand({ route, fields, files }, access) {
  const texts = Object.entries(fields).filter(([, value]) => value);
  return curl(
    route,
    access,
    ...texts.map(([name, value]) => `--form-string ${quoted(`${name}=${JSON.stringify(value)}`)}`),
    ...files.map(([name, file]) => `-F ${quoted(`${name}=@"${file.name.replace(/["\\]/g, "\\$&")}"`)}`),
  );
}

function commands(body, access) {
  const analyse = (json) => curl("/v1/analyses", access, "-H 'Prefer: wait=600'", `--json ${json}`);
  if (!draft.upload) return analyse(quoted(JSON.stringify(body)));
  const { cohort_id, ...rest } = body;
  const json = `'{"cohort_id":"'"$cohort"${quoted(`",${JSON.stringify(rest).slice(1)}`)}`;
  return `cohort=$(${uploadCommand(draft.upload, access)} | jq -r '.id // error(.detail)')\n\n${analyse(json)}`;
}

const listing = (name, text) => [
  h(
    "div",
    { class: "beside" },
    h("h2", { class: "minor" }, capital(name)),
    copyButton(`Copy the ${name}`, () => text),
  ),
  h("pre", { role: "group", "aria-label": name }, text),
];

export function requestAsCode(request, access) {
  const shown = h("div");
  const element = folded("The same request, for a nightly job", shown);
  function refresh() {
    try {
      const body = request();
      const [where, key] = [
        draft.upload ? "Run these in the folder of your files; they need `jq`. " : "",
        access.keys ? "Put your key in `PERR_KEY`. " : "",
      ];
      fill(
        shown,
        draft.upload?.fields.extract && listing("extract", JSON.stringify(draft.upload.fields.extract, null, 2)),
        listing("JSON", JSON.stringify(body, null, 2)),
        listing("commands", commands(body, access)),
        note(withCode(`${where}${key}A dashboard then finds the newest result at \`/v1/latest?label=\`.`)),
      );
    } catch (problem) {
      fill(shown, note(`The field for JSON ${problem.message}`));
    }
  }
  element.addEventListener("toggle", refresh);
  return { element, refresh };
}
