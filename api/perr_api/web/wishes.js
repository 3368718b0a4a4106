// What is said of the columns fills in the design, so that no question needs answering twice.

import { EVENTS, spelled } from "./design_values.js";
import { draft } from "./draft.js";
import { listed } from "./objects.js";

/** @typedef {{ path: string, value?: unknown, name?: string }} Wish A control's value, or a name for its list */

export const LIST_OF_ROLE = {
  signals: "design.within_patient.signals",
  outcomes: "design.other_outcomes",
  controls: "design.negative_controls",
};

const costOf = (outcome) => ({ path: `amounts.${outcome}`, name: "given" });

/** @returns {Wish[]} */
export const wishesOf = ({ hasComparator, stops, hasCosts }) =>
  [
    hasComparator && { path: "design.compare_with", value: "comparator" },
    stops && { path: "design.on_treatment", value: true },
    hasCosts && costOf(EVENTS),
  ].filter(Boolean);

/** @param {{ name: string, role: string }[]} streams */
export function wishesOfExtract(extract, streams) {
  const parts = extract.omop ?? extract;
  const gives = (part, ...fields) => listed(part).some((entry) => fields.some((field) => entry[field]));
  const ofStream = ({ name, role }) => [
    { path: LIST_OF_ROLE[role], name: spelled(name) },
    ...(role === "outcomes" && gives(parts.streams?.[name], "amount") ? [costOf(spelled(name))] : []),
  ];
  const stops = [parts.treatment, parts.comparator].some((part) => gives(part, "end", "days"));
  return [
    ...wishesOf({ hasComparator: parts.comparator, stops, hasCosts: gives(parts.events, "amount") }),
    ...streams.flatMap(ofStream),
  ];
}

/** Only what has changed since the last time, so that what was then unticked in the design stays so. */
export function grant(wishes) {
  const beyond = (some, others) =>
    some.filter((one) => !others.some(({ path, name }) => path === one.path && name === one.name));
  function set({ path, value, name }, isWished) {
    const others = name && (draft.design.get(path) ?? []).filter((each) => each !== name);
    if (name) draft.design.enter(path, isWished ? [...others, name] : others);
    else draft.design.enter(path, isWished ? value : undefined);
  }
  for (const wish of beyond(draft.wishes, wishes)) set(wish, false);
  for (const wish of beyond(wishes, draft.wishes)) set(wish, true);
  draft.wishes = wishes;
}
