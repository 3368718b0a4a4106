// A shell script that uploads the night's files, analyses them, prints the estimate and deletes the cohort.

import { ROOT } from "./credential.js";
import { at, merged, nested } from "./objects.js";

// The fields of an upload that say where its records end
const LAST_DAYS = { extract: "period.to", format: "data_until" };

const quoted = (text) => `'${text.replaceAll("'", "'\\''")}'`;

function fixedLastDay(name, value) {
  const day = Object.hasOwn(LAST_DAYS, name) ? at(value, LAST_DAYS[name]) : undefined;
  return day === null || day === "today" ? undefined : day;
}

function formField([name, value]) {
  if (fixedLastDay(name, value) === undefined) return `--form-string ${quoted(`${name}=${JSON.stringify(value)}`)}`;
  const undated = JSON.stringify(merged(value, nested(LAST_DAYS[name], null)));
  const dated = `${undated} | .${LAST_DAYS[name]} = ($day | tonumber? // $day)`;
  return `--form-string "${name}=$(jq -cn --arg day "$DATA_UNTIL" ${quoted(dated)})"`;
}

/** It runs in a subshell, so that a failure does not close the terminal into which it was pasted. */
export function nightlyCommands({ route, fields, files }, analysis, access) {
  const given = Object.entries(fields).filter(([, value]) => value);
  const lastDay = given.map(([name, value]) => fixedLastDay(name, value)).find((day) => day !== undefined);
  const key = access.keys ? ' -H "Authorization: Bearer $PERR_KEY"' : "";
  const uploaded = files.map(([name, file]) => `-F ${quoted(`${name}=@"${file.name.replace(/["\\]/g, "\\$&")}"`)}`);
  const lines = [
    "(",
    "set -eu",
    ...(lastDay === undefined ? [] : [`: "\${DATA_UNTIL:?must be the last day that the files cover}"`]),
    `server=${quoted(location.origin + ROOT)}`,
    `field() { printf '%s' "$answer" | jq -r "$1"; }`,
    "ask() {",
    `  answer=$(curl -sS --fail-with-body${key} "$@") ||`,
    `    { printf '%s\\n' "$answer" >&2; return 1; }`,
    "}",
    "",
    [`ask "$server${route}"`, ...given.map(formField), ...uploaded].join(" \\\n  "),
    "cohort=$(field .id)",
    `trap 'ask "$server/v1/cohorts/$cohort" -X DELETE' EXIT`,
    "",
    `ask "$server/v1/analyses" \\`,
    `  --json "$(jq -cn --arg id "$cohort" ${quoted(`${JSON.stringify(analysis)} | .cohort_id = $id`)})"`,
    "job=$server/v1/analyses/$(field .id)",
    `while [ "$(field .finished_at)" = null ]; do ask "$job" -H 'Prefer: wait=30'; done`,
    `[ "$(field .status)" = succeeded ] || { field '.error.detail // .status' >&2; exit 1; }`,
    "",
    `ask "$job/result"`,
    "field '.recommendation | {summary, use, conclusion, verdict: .verdict.status} + (.estimate | {hr, ci_low, ci_high})'",
    ")",
  ];
  return { script: lines.join("\n"), lastDay };
}
