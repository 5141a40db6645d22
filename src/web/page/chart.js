// Lines on a canvas, with axes.

import { brief } from "./text.js";

const MARGIN = { left: 52, right: 14, top: 20, bottom: 22 };
const SECONDS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400];

/** Round values about `step` apart or more; `onClock` makes them round as times of day. */
function ticks([low, high], step, onClock) {
  const decade = 10 ** Math.floor(Math.log10(step));
  const decimal = [1, 2, 5, 10].map((factor) => factor * decade).find((round) => round >= step);
  const round = (onClock && step > 0.5 && SECONDS.find((seconds) => seconds >= step)) || decimal;
  const first = Math.ceil(low / round);
  return Array.from({ length: Math.floor(high / round) - first + 1 }, (_, i) => (first + i) * round);
}

function valueRange(lines, least) {
  let [low, high] = [Infinity, -Infinity];
  for (const value of lines.flatMap((line) => [...line.y, ...(line.low ?? []), ...(line.high ?? [])])) {
    if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
  }
  if (low > high) return [0, 1];
  const half = Math.max(0.56 * (high - low), least / 2, 1e-3 * Math.abs(high)) || 1;
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

/** The canvas takes no variables, so the style sheet works each colour out. */
function colour(canvas, name) {
  canvas.style.color = `var(--${name})`;
  return getComputedStyle(canvas).color;
}

/** The share of the time axis at which a pointer is. */
export function shareAt(canvas, event) {
  const { left, width } = canvas.getBoundingClientRect();
  return Math.min(1, Math.max(0, (event.clientX - left - MARGIN.left) / (width - MARGIN.left - MARGIN.right)));
}

/**
 * Each of `lines` has `x` and `y`, a `style` of "ink", "soft", "wide" or "dashed", and perhaps a band from `low` to `high`.
 * `span` is the range of x, and `timeLabel` words its ticks, which are left out without it. The range of y is at
 * least `least`. `marks` and `shades` have times and a colour's name, and each of `dots` has one `x` and `y`.
 */
export function draw(canvas, chart) {
  const { lines, span, title, timeLabel, onClock = false, least = 0, marks = [], shades = [], dots = [] } = chart;
  const { clientWidth: width, clientHeight: height } = canvas;
  if (!width || !(span[1] > span[0])) return;
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  const [left, right, top, bottom] = [
    MARGIN.left,
    width - MARGIN.right,
    MARGIN.top,
    height - (timeLabel ? MARGIN.bottom : 6),
  ];
  const range = valueRange([...lines, { y: dots.map((dot) => dot.y) }], least);
  const x = (time) => left + ((time - span[0]) / (span[1] - span[0])) * (right - left);
  const y = (value) => bottom - ((value - range[0]) / (range[1] - range[0])) * (bottom - top);
  const use = (name, alpha = 1) =>
    ([pen.fillStyle, pen.strokeStyle, pen.globalAlpha] = [colour(canvas, name), colour(canvas, name), alpha]);

  const values = ticks(range, (range[1] - range[0]) * Math.min(0.45, 26 / (bottom - top)));
  const times = ticks(span, ((span[1] - span[0]) * (onClock ? 90 : 55)) / (right - left), onClock);
  use("rule");
  values.forEach((value) => pen.fillRect(left, Math.round(y(value)), right - left, 1));
  times.forEach((time) => pen.fillRect(Math.round(x(time)), top, 1, bottom - top));
  use("soft");
  [pen.font, pen.textBaseline] = ["12px system-ui, sans-serif", "middle"];
  pen.fillText(title, left, 8);
  pen.textAlign = "right";
  values.forEach((value) => pen.fillText(brief(value, 7), left - 6, y(value)));
  pen.textAlign = "center";
  const labelled = times.filter((time) => timeLabel && x(time) + pen.measureText(timeLabel(time)).width / 2 < width);
  labelled.forEach((time) => pen.fillText(timeLabel(time), x(time), bottom + 13));

  pen.beginPath();
  pen.rect(left, top, right - left, bottom - top);
  pen.clip();
  for (const shade of shades) {
    use(shade.colour, 0.12);
    pen.fillRect(x(shade.from), top, x(shade.to) - x(shade.from), bottom - top);
  }
  let labelledUpTo = -Infinity;
  for (const mark of marks) {
    use(mark.colour);
    pen.fillRect(Math.round(x(mark.time)), top, 1, bottom - top);
    pen.textAlign = "right";
    if (!mark.label || x(mark.time) < labelledUpTo + 45) continue;
    labelledUpTo = x(mark.time);
    pen.fillText(`${mark.label} `, labelledUpTo, bottom - 9);
  }
  for (const line of lines) {
    use("soft", 0.5);
    line.low?.forEach(
      (low, i) => low !== null && pen.fillRect(x(line.x[i]) - 0.5, y(line.high[i]), 1, y(low) - y(line.high[i])),
    );
    use(line.style === "ink" ? "ink" : "soft", line.style === "wide" ? 0.45 : 1);
    [pen.lineWidth, pen.lineJoin] = [{ ink: 2, wide: 6 }[line.style] ?? 1.4, "round"];
    pen.setLineDash(line.style === "dashed" ? [6, 4] : []);
    pen.beginPath();
    line.y.forEach((value, i) => {
      if (Number.isFinite(value)) pen[Number.isFinite(line.y[i - 1]) ? "lineTo" : "moveTo"](x(line.x[i]), y(value));
    });
    pen.stroke();
  }
  use("ink");
  for (const dot of dots.filter((each) => Number.isFinite(each.y))) {
    pen.beginPath();
    pen.arc(x(dot.x), y(dot.y), 4, 0, 2 * Math.PI);
    pen.fill();
  }
}
