// A chart of both estimates over a label's runs.

import { fill, h, svg } from "./dom.js";
import { moment, ratio } from "./wording.js";

export const APPROACHES = { within_patient: "Within-patient method", paper: "Published PERR method" };

const HEIGHT = 280;
const MARGIN = { left: 44, right: 12, top: 12, bottom: 32 };
const LEAST_ROOM_FOR_A_RUN = 16;
const WIDEST_IN_SCALE = 3; // Times the median interval
const TICKS = [
  [0.5, 0.6, 0.7, 0.8, 0.9, 1, 1.1, 1.25, 1.5, 1.75, 2],
  [0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5],
  [0.03, 0.1, 0.3, 1, 3, 10, 30],
  [0.001, 0.01, 0.1, 1, 10, 100, 1000],
];

/** The published method's estimate is the corrected one, where a correction was applied. */
export function byApproach({ estimates }) {
  const of = (estimator) => estimates.find((row) => row.estimator === estimator);
  return { within_patient: of("within_patient"), paper: of("corrected") ?? of("ag") };
}

const ends = (row) => [row.ci_low ?? row.hr, row.ci_high ?? row.hr];

/** The scale holds every interval but the few that are far wider than the rest, which would flatten it. */
function range(rows) {
  const width = (row) => (row.ci_low && row.ci_high ? Math.log(row.ci_high / row.ci_low) : Infinity);
  const median = rows.map(width).sort((a, b) => a - b)[Math.floor((rows.length - 1) / 2)];
  const usual = rows.filter((row) => width(row) <= WIDEST_IN_SCALE * median);
  const values = [0.9, 1.1, ...usual.flatMap(ends).filter(Boolean)];
  return [Math.min(...values) / 1.03, Math.max(...values) * 1.03];
}

function mark(approach, x, y, isFilled) {
  const style = { class: `${approach} ${isFilled ? "filled" : "hollow"}` };
  return approach === "paper"
    ? svg("rect", { ...style, x: x - 4, y: y - 4, width: 8, height: 8 })
    : svg("circle", { ...style, cx: x, cy: y, r: 4.5 });
}

const arrow = (approach, x, y, back) =>
  svg("polyline", { class: `${approach} arrow`, points: `${x - 4},${y + back} ${x},${y} ${x + 4},${y + back}` });

/** What lies beyond the scale gets an arrow, and never a mark at a value that it does not have. */
function series(approach, jobs, x, y, [low, high]) {
  const points = jobs.map((job, position) => [byApproach(job)[approach], x(position)]).filter(([row]) => row?.hr);
  const isShown = ([row]) => low <= row.hr && row.hr <= high;
  const step = (point, position) =>
    isShown(point) ? `${position && isShown(points[position - 1]) ? "L" : "M"}${point[1]},${y(point[0].hr)}` : "";
  function estimate([row, at]) {
    const [from, to] = ends(row);
    const [y1, y2] = [from, to].map((hr) => y(Math.min(Math.max(hr, low), high)));
    return svg(
      "g",
      { class: row.recommended ? "recommended" : "other" },
      svg("line", { class: approach, x1: at, x2: at, y1, y2 }),
      from < low && arrow(approach, at, y(low), -6),
      to > high && arrow(approach, at, y(high), 6),
      isShown([row]) && mark(approach, at, y(row.hr), row.verdict === "pass"),
    );
  }
  return [svg("path", { class: `${approach} course`, d: points.map(step).join("") }), points.map(estimate)];
}

function caption(chart, shown, total) {
  const key = ([approach, name]) =>
    h(
      "span",
      { class: "key" },
      svg("svg", { width: 14, height: 14, "aria-hidden": "true" }, mark(approach, 7, 7, true)),
      name,
    );
  const meanings = {
    ".other": "A pale estimate was not the recommended one. ",
    ".hollow": "A hollow mark did not pass its checks. ",
    ".arrow": "An arrow goes beyond the scale. ",
    ".change": "A dashed line shows where the study changed. ",
  };
  return h(
    "figcaption",
    {},
    h("div", {}, Object.entries(APPROACHES).map(key)),
    Object.entries(meanings).map(([selector, meaning]) => chart.querySelector(selector) && meaning),
    `${shown < total ? `The last ${shown} runs` : "Runs"} are evenly spaced, oldest first.`,
  );
}

/** Runs are evenly spaced, since trials may be minutes apart and refreshes months. */
function drawn(all, width) {
  const [across, down] = [width - MARGIN.left - MARGIN.right, HEIGHT - MARGIN.top - MARGIN.bottom];
  const jobs = all.slice(-Math.floor(across / LEAST_ROOM_FOR_A_RUN));
  const [low, high] = range(jobs.flatMap((job) => Object.values(byApproach(job))).filter((row) => row?.hr));
  const y = (hr) => MARGIN.top + (down * Math.log(high / hr)) / Math.log(high / low);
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
  const change = (job, position) =>
    position > 0 &&
    job.changed_fields.length > 0 &&
    svg("line", { class: "change", x1: x(position - 0.5), x2: x(position - 0.5), y1: y(high), y2: y(low) });
  const chart = svg(
    "svg",
    {
      viewBox: `0 0 ${width} ${HEIGHT}`,
      width,
      role: "img",
      "aria-label": "Both estimates in each run. The list below has their values.",
    },
    ticks.filter((hr) => low <= hr && hr <= high).map(gridLine),
    jobs.map(change),
    Object.keys(APPROACHES).map((approach, side) =>
      series(approach, jobs, (position) => x(position) + 8 * side - 4, y, [low, high]),
    ),
    svg("text", { x: MARGIN.left, y: HEIGHT - 6 }, moment(jobs[0].created_at)),
    svg("text", { x: width - MARGIN.right, y: HEIGHT - 6, "text-anchor": "end" }, moment(jobs.at(-1).created_at)),
  );
  return [chart, caption(chart, jobs.length, all.length)];
}

/** `all` is oldest first. A new width gets a new drawing, so that the text keeps its size. */
export function trend(all) {
  const figure = h("figure", { class: "trend" });
  const width = () => Math.min(Math.max(document.querySelector("main").clientWidth - 32, 280), 900);
  const draw = () => fill(figure, drawn(all, width()));
  const resized = () => (figure.isConnected ? draw() : removeEventListener("resize", resized));
  addEventListener("resize", resized);
  return draw();
}
