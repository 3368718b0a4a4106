// When a schedule runs: between a cron line, and the controls and words for the common ones.

import { refusal } from "./api.js";
import { fill, h } from "./dom.js";
import { choiceField, group, row, textField, textIn } from "./fields.js";

const WEEKDAYS = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];
const DAYS_OF_EVERY_MONTH = Array.from({ length: 28 }, (_, position) => position + 1);
const REPEATS = [
  ["day", "Every day"],
  ["week", "Every week"],
  ["month", "Every month"],
  ["cron", "By a cron line"],
];

export function whenFields(values) {
  const fields = h("div");
  const choice = (path, label, choices, start) => choiceField(values, path, label, choices, { start });
  const repeat = choiceField(values, "repeat", "How often", REPEATS, { onChange: () => show().focus() });
  function show() {
    const chosen = values.get("repeat");
    const weekdays = WEEKDAYS.map((name, number) => [number, name]);
    const days = DAYS_OF_EVERY_MONTH.map((number) => [number, String(number)]);
    fill(
      fields,
      row(
        repeat,
        chosen === "week" && choice("weekday", "Day of the week", weekdays, 1),
        chosen === "month" && choice("day", "Day of the month", days, 1),
        chosen === "cron"
          ? textField(values, "cron", "Cron line", { hint: "Such as 30 2 * * 1-5, for 02:30 from Monday to Friday" })
          : textField(values, "time", "Time of day", { type: "time", start: "02:30" }),
        textField(values, "time_zone", "Time zone", {
          start: Intl.DateTimeFormat().resolvedOptions().timeZone,
          hint: "Such as Europe/London",
        }),
      ),
    );
    return repeat.querySelector("select");
  }
  show();
  return group("when", "When", fields);
}

export function chosenCron(values) {
  const repeat = values.get("repeat");
  if (repeat === "cron") return textIn(values, "cron");
  if (!values.get("time")) throw refusal("time", "needs an hour and a minute");
  const [hour, minute] = values.get("time").split(":").map(Number);
  const only = (period, path) => (repeat === period ? values.get(path) : "*");
  return `${minute} ${hour} ${only("month", "day")} * ${only("week", "weekday")}`;
}

export function inWords({ cron, time_zone }) {
  const [, minute, hour, day, weekday] = cron.match(/^(\d\d?) (\d\d?) (\*|\d\d?) \* (\*|[0-7])$/) ?? [];
  if (!minute || (day !== "*" && weekday !== "*")) return ["By the cron line ", h("code", {}, cron), ` (${time_zone})`];
  const days = day === "*" ? `Every ${WEEKDAYS[weekday % 7] ?? "day"}` : `On day ${+day} of each month`;
  return `${days} at ${hour.padStart(2, "0")}:${minute.padStart(2, "0")} (${time_zone})`;
}
