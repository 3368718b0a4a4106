// The questions that go beyond a simple study. The columns say where the answers are, and the design uses them.

import { folded, note } from "./dom.js";
import { group } from "./fields.js";

const QUESTIONS = {
  comparator: "Is there another treatment to compare with?",
  stops: "Does treatment stop?",
  signals: "What else brings on treatment?",
  outcomes: "Are there more outcomes?",
  costs: "Do costs or days in hospital matter too?",
  controls: "Are there outcomes that the treatment cannot affect?",
  streams: "Is there a table of other records?",
};

export const ABOUT = {
  comparator:
    "Where patients get one drug or another, compare the new users of each. Whatever leads to either then cancels.",
  signals:
    "Records that show a worsening or lead to treatment, such as a discharge or a diagnosis of progression. The treated are then compared with others who had the same.",
  outcomes: "Each gets its own estimate, from the same patients and the same design.",
  controls:
    "Such as eye tests. If the treatment seems to change these negative controls, something is biased. With five or more, the estimate is also corrected for that.",
};

/**
 * It is folded away until it has an answer.
 * @param {keyof typeof QUESTIONS} name
 * @param {{ isAnswered: unknown, also?: string[] }} options `also` has the paths that lead here, for want of a control
 */
export function question(name, { isAnswered, also = [] }, ...children) {
  const fold = folded(QUESTIONS[name], children);
  Object.assign(fold.dataset, { path: `question.${name}`, also: also.join(" ") });
  return Object.assign(fold, { className: "question", open: Boolean(isAnswered) });
}

export const questions = (...each) =>
  group("questions", "More questions", note("A simple study needs none of these."), each);
