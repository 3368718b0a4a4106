// A chart of both estimates over a label's runs.

import { h, svg } from "./dom.js";
import { moment, ratio } from "./wording.js";

export const APPROACHES = { paper: "The paper’s estimate", within_patient: "Within-patient estimate" };

const HEIGHT = 280;
const MARGIN = { left: 44, right: 12, top: 12, bottom: 28 };
const LEAST_ROOM_FOR_A_RUN = 14;
const TICKS = [
  [0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 1.75, 2],
  [0.125, 0.25, 0.5, 1, 2, 4, 8],
  [0.001, 0.01, 0.1, 1, 10, 100, 1000],
];

function mark(approach, x, y, isFilled) {
  const style = { class: `${approach} ${isFilled ? "filled" : "hollow"}` };
  return approach === "paper"
    ? svg("rect", { ...style, x: x - 4, y: y - 4, width: 8, height: 8 })
    : svg("circle", { ...style, cx: x, cy: y, r: 4.5 });
}

function series(approach, jobs, x, y) {
  const points = jobs.map((job, position) => [job[approach], x(position)]).filter(([row]) => row?.hr);
  return [
    svg("polyline", { class: `${approach} course`, points: points.map(([row, at]) => `${at},${y(row.hr)}`).join(" ") }),
    points.map(([row, at]) => [
      row.ci_low && svg("line", { class: approach, x1: at, x2: at, y1: y(row.ci_low), y2: y(row.ci_high) }),
      mark(approach, at, y(row.hr), row.verdict === "pass"),
    ]),
  ];
}

/** `all` is oldest first. Runs are evenly spaced, since trials may be minutes apart and refreshes months. */
export function trend(all) {
  const width = Math.min(document.querySelector("main").clientWidth - 32, 900);
  const across = width - MARGIN.left - MARGIN.right;
  const jobs = all.slice(-Math.floor(across / LEAST_ROOM_FOR_A_RUN));
  const rows = jobs.flatMap((job) => Object.keys(APPROACHES).map((approach) => job[approach])).filter((row) => row?.hr);
  const values = [0.9, 1.1, ...rows.flatMap((row) => [row.hr, row.ci_low ?? row.hr, row.ci_high ?? row.hr])];
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const y = (hr) => MARGIN.top + ((HEIGHT - MARGIN.top - MARGIN.bottom) * Math.log(high / hr)) / Math.log(high / low);
  const x = (position) => MARGIN.left + (across * (position + 0.5)) / jobs.length;
  const ticks = TICKS.find((each) => each[0] <= 1.25 * low && high <= 1.25 * each.at(-1)) ?? TICKS.at(-1);
  const gridLine = (hr) => [
    svg("line", {
      class: hr === 1 ? "no-effect" : "grid",
      x1: MARGIN.left,
      x2: width - MARGIN.right,
      y1: y(hr),
      y2: y(hr),
    }),
    svg("text", { x: MARGIN.left - 6, y: y(hr) + 4, "text-anchor": "end" }, ratio(hr)),
  ];
  const key = ([approach, name]) =>
    h(
      "span",
      { class: "key" },
      svg("svg", { width: 14, height: 14, "aria-hidden": "true" }, mark(approach, 7, 7, true)),
      name,
    );
  return h(
    "figure",
    { class: "trend" },
    svg(
      "svg",
      {
        viewBox: `0 0 ${width} ${HEIGHT}`,
        width,
        role: "img",
        "aria-label": "Both estimates in each run. The list below has their values.",
      },
      ticks.filter((hr) => low <= hr && hr <= high).map(gridLine),
      Object.keys(APPROACHES).map((approach, side) =>
        series(approach, jobs, (position) => x(position) + 6 * side - 3, y),
      ),
      svg("text", { x: MARGIN.left, y: HEIGHT - 6 }, moment(jobs[0].created_at)),
      svg("text", { x: width - MARGIN.right, y: HEIGHT - 6, "text-anchor": "end" }, moment(jobs.at(-1).created_at)),
    ),
    h(
      "figcaption",
      {},
      h("div", {}, Object.entries(APPROACHES).map(key)),
      `A hollow mark did not pass its checks. ${jobs.length < all.length ? `The last ${jobs.length} runs` : "Runs"} are evenly spaced, oldest first.`,
    ),
  );
}
