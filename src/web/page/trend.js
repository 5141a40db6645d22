// The live trend of one loop.

import { look } from "./api.js";
import { draw, shareAt } from "./chart.js";
import { brief, byId, setText, withUnit } from "./text.js";

/** Past this the history is fetched afresh, which the daemon has thinned. */
const MOST_POINTS = 20000;
const HINT = "Drag across the trend to zoom in; Escape or a double click returns to now.";

let [name, loop, start, points, marks] = [null, null, 0, [], []];
/** The seconds that are shown, and their end, which is null while that is now. */
let view = { span: 60, end: null };
/** Times under the pointer: now, and where a drag began. */
let [hover, dragFrom] = [null, null];

const latest = () => points.at(-1)?.time ?? 0;
const clock = (date) => new Date(date * 1000).toLocaleTimeString([], { hourCycle: "h23" });

function shown() {
  const end = view.end ?? latest();
  // A short history fills the width.
  return end < view.span ? [0, Math.max(end, Math.min(view.span, 10))] : [end - view.span, end];
}

export async function updateTrend(newName, newLoop) {
  if (newName !== name) {
    const slow = 300 * newLoop.sample_time;
    [name, points, marks] = [newName, [], []];
    setView({ span: [60, 600, 3600].find((span) => span >= slow) ?? Infinity, end: null });
    byId("download").href = `api/history.csv?${new URLSearchParams({ loop: name })}`;
  }
  loop = newLoop;
  const whole = points.length === 0 || points.length > MOST_POINTS;
  const trend = await look("trend", whole ? { loop: name } : { loop: name, since: latest() });
  if (newName !== name) return;
  // After a restart the times begin again.
  const restarted = !whole && trend.start !== start;
  points = restarted ? [] : whole ? trend.points : points.concat(trend.points.filter((point) => point.time > latest()));
  ({ start, marks } = trend);
  drawTrend();
}

function faultShades(visible) {
  const shades = [];
  visible.forEach((point, i) => {
    if (point.mode !== "fault") return;
    if (visible[i - 1]?.mode !== "fault") shades.push({ from: start + point.time, colour: "fault" });
    shades.at(-1).to = start + point.time;
  });
  return shades;
}

export function drawTrend() {
  if (!loop) return;
  const [from, to] = shown();
  const visible = points.filter(
    (point, i) => (points[i + 1] ?? point).time >= from && (points[i - 1] ?? point).time <= to,
  );
  const [x, column] = [visible.map((point) => start + point.time), (key) => visible.map((point) => point[key])];
  const shades = faultShades(visible);
  if (dragFrom !== null && hover !== null) shades.push({ from: start + dragFrom, to: start + hover, colour: "ink" });
  const lines = marks.map((mark) => ({
    time: start + mark.time,
    colour: { fault: "fault", interlock: "alarm" }[mark.kind] ?? "soft",
    label: mark.kind,
  }));
  const cursor = hover === null ? [] : [{ time: start + hover, colour: "soft" }];
  const common = { span: [start + from, start + to], onClock: true, shades };
  draw(byId("trend-input"), {
    ...common,
    title: loop.input_unit,
    least: 0.02 * Math.abs(loop.setpoint ?? 0),
    marks: [...lines, ...cursor],
    lines: [
      { x, y: column("setpoint"), style: "dashed" },
      { x, y: column("measurement"), low: column("low"), high: column("high"), style: "ink" },
    ],
  });
  draw(byId("trend-output"), {
    ...common,
    title: `Output${loop.output_unit && `, ${loop.output_unit}`}`,
    least: loop.output_range ? 0.1 * (loop.output_range[1] - loop.output_range[0]) : 0,
    marks: cursor,
    timeLabel: (date) => clock(date) + (to - from < 8 ? (date % 1).toFixed(2).slice(1) : ""),
    lines: [{ x, y: column("output"), style: "soft" }],
  });
  setText(byId("readout"), readout(visible, to - from));
}

function readout(visible, span) {
  const point = hover === null ? null : visible.find((each) => each.time >= hover);
  if (!point) return view.end === null ? HINT : "The trend is held; Escape or a double click returns to now.";
  const near = marks.filter((mark) => Math.abs(mark.time - hover) < span / 100).map((mark) => mark.words);
  const value = (key, unit) => `${key} ${withUnit(brief(point[key]), unit)}`;
  const values = [
    value("measurement", loop.input_unit),
    value("setpoint", loop.input_unit),
    value("output", loop.output_unit),
  ];
  return [clock(start + point.time), ...(near.length ? near : [...values, point.mode])].join(" · ");
}

function setView({ span, end }) {
  view = { span: Math.max(span, 0.5), end: end === null || end >= latest() ? null : Math.max(end, 0.5) };
  for (const button of byId("spans").children) {
    button.ariaPressed = view.end === null && Number(button.dataset.span) === view.span;
  }
  drawTrend();
}

function timeAt(event) {
  const [from, to] = shown();
  return from + shareAt(byId("trend-input"), event) * (to - from);
}

const on = (type, act) => byId("trend").addEventListener(type, act);
on("pointerdown", (event) => (dragFrom = timeAt(event)));
on("pointermove", (event) => {
  hover = timeAt(event);
  drawTrend();
});
on("pointerup", (event) => {
  const [[from, to], here, there] = [shown(), timeAt(event), dragFrom];
  dragFrom = null;
  if (there !== null && Math.abs(here - there) > (to - from) / 50)
    setView({ span: Math.abs(here - there), end: Math.max(here, there) });
});
on("pointerleave", () => {
  [hover, dragFrom] = [null, null];
  drawTrend();
});
on("dblclick", () => setView({ span: Math.max(view.span, 60), end: null }));
on("keydown", (event) => {
  const [from, to] = shown();
  const span = to - from;
  const next = {
    "+": { span: span / 2, end: view.end },
    "-": { span: span * 2, end: view.end },
    ArrowLeft: { span, end: to - span / 4 },
    ArrowRight: { span, end: to + span / 4 },
    Escape: { span: Math.max(span, 60), end: null },
  }[event.key];
  if (next) setView(next);
});
for (const button of byId("spans").children) {
  button.addEventListener("click", () => setView({ span: Number(button.dataset.span), end: null }));
}
