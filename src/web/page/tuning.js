// The tuning, the slider that previews another, and the autotuner.

import { command, study } from "./api.js";
import { draw } from "./chart.js";
import { brief, byId, describe, duration, element, setText, tableRow, withUnit } from "./text.js";

const KNOBS = {
  ms: {
    min: 1.2,
    max: 2.4,
    hint: "1.4 is gentle, 2.0 fast.",
    now: (loop) => loop.robustness.ms,
    changes: (ms) => ({ rule: "optimal", ms }),
  },
  ksp: {
    min: 0,
    max: 1,
    hint: "0 is a PID, 1 a Smith predictor.",
    now: (loop) => loop.gains.ksp,
    changes: (ksp) => ({ ksp }),
  },
};
const SOURCES = {
  file: "the file",
  state: "the saved state",
  command: "a command",
  autotune: "an autotune",
  watch: "the oscillation watch",
  adapt: "what was learnt in operation",
};

let [name, loop, shownTuning] = [null, null, null];
/** What is drawn, to be drawn again at another size or in other colours. */
let drawn = {};
/** Counts the previews asked for, so that only the last is shown. */
let asked = 0;

const knob = () => KNOBS[byId("knob").value];
const changes = () => knob().changes(byId("slider").valueAsNumber);
const percent = (share) => `${share > 0 ? "+" : ""}${brief(Math.round(100 * share))} %`;

function gainWords({ kp, ki, kd, ksp, horizon }) {
  const rest = horizon ? `horizon ${horizon.join(" to ")}` : `kd ${brief(kd)} · Ksp ${brief(ksp, 2)}`;
  return `kp ${brief(kp)} · ki ${brief(ki)} · ${rest}`;
}

function modelWords({ num, den, lags, dead_time: deadTime, integrator }) {
  const unit = loop.input_unit && loop.output_unit ? `${loop.input_unit}/${loop.output_unit}` : "";
  const gain = `gain ${withUnit(brief(num.at(-1)), unit)}${integrator ? " a second" : ""}`;
  const list = (values) => values.map((value) => brief(value)).join(", ");
  const form = lags ? lags.map((lag) => `lag ${duration(lag)}`) : [`num [${list(num)}]`, `den [${list(den)}]`];
  return [gain, ...form, `dead time ${duration(deadTime)}`].join(" · ");
}

const delayMargin = ({ dead_time_margin: [shorter, longer] }) =>
  longer === null ? "any" : `${percent(shorter)} to ${percent(longer)}`;

function showComparison(id, { old, new: next }, [oldName, newName]) {
  const sides = [
    [oldName, old],
    [newName, next],
  ].filter((side) => side[1]);
  const row = (label, words) =>
    tableRow("td", [label, ...sides.map(([, side]) => (side.robustness.stable ? words(side.robustness) : "unstable"))]);
  const canvases = [element("canvas", ""), element("canvas", "")];
  const keys = sides.map(([label, side]) => element("li", side === next ? "" : "dashed", label));
  byId(id).replaceChildren(
    element("ul", "legend", ...keys),
    element("div", "columns", ...canvases),
    element(
      "table",
      "",
      tableRow("th", ["On the model", ...sides.map((side) => side[0])]),
      row("Peak sensitivity, Ms", ({ ms }) => ms.toFixed(2)),
      row("Gain margin", ({ gain_margin: factor }) => (factor === null ? "any" : `${factor.toFixed(1)} ×`)),
      row("Phase margin", ({ phase_margin: degrees }) => (degrees === null ? "any" : `${degrees.toFixed(0)}°`)),
      row("Dead time may be off by", delayMargin),
    ),
  );
  const titles = [
    `Setpoint step of 1 ${loop.input_unit}`,
    `Load of 1 ${loop.output_unit}${loop.input_unit && `, in ${loop.input_unit}`}`,
  ];
  drawn[id] = () =>
    ["setpoint_step", "load_step"].forEach((key, i) => {
      const lines = sides.map(([, side]) => ({ x: side.time, y: side[key], style: side === next ? "ink" : "dashed" }));
      draw(canvases[i], {
        lines,
        span: [0, next.time.at(-1)],
        title: titles[i],
        timeLabel: (time) => `${brief(time)} s`,
      });
    });
  drawn[id]();
}

async function preview() {
  const mine = ++asked;
  byId("apply").dataset.idle = true;
  try {
    const comparison = await study("preview", { loop: name, ...changes() });
    if (mine !== asked) return;
    showComparison("preview", comparison, ["Running", "If applied"]);
    byId("apply").dataset.idle = false;
  } catch (error) {
    if (mine === asked) byId("preview").replaceChildren(element("p", "alarm", error.message));
  }
}

function resetSlider() {
  const { min, max, hint, now } = knob();
  asked += 1;
  Object.assign(byId("slider"), { min, max, step: 0.05 }).value = now(loop);
  byId("slider-value").value = now(loop).toFixed(2);
  byId("apply").dataset.idle = true;
  byId("knob-hint").textContent = `${hint} Move the slider to see the effect; nothing changes until it is applied.`;
  byId("preview").replaceChildren();
}

async function review() {
  const wanted = shownTuning;
  const comparison = await study("review", { loop: name }).catch(() => null);
  if (!comparison || wanted !== shownTuning) return;
  showComparison("review", comparison, ["Before", "Running"]);
  const { test } = comparison;
  byId("test").hidden = !test;
  if (!test) return;
  const lines = [
    { x: test.time, y: test.measurement, style: "wide" },
    { x: test.time, y: test.model, style: "ink" },
  ];
  drawn.test = () =>
    draw(byId("overlay"), {
      lines,
      span: [0, test.time.at(-1)],
      title: loop.input_unit,
      timeLabel: (time) => `${brief(time)} s`,
    });
  drawn.test();
}

function testWords({ status, duration: seconds, switches, fit, reason }) {
  if (status === "running")
    return `The relay test has run for ${duration(seconds)}, with ${switches} switches. The trend shows it.`;
  if (status === "done") return `Done in ${duration(seconds)}. The model explains ${fit.toFixed(1)} % of the record.`;
  return status === "failed"
    ? `The test failed: ${reason}.`
    : "A relay test around the setpoint finds the model and the gains.";
}

/** What the margins are worth, if the model is known to be wrong. */
function realMargins({ adapt: { learnt }, alarms }) {
  if (learnt) return learnt.ms === null ? "unstable" : `Ms ${learnt.ms.toFixed(2)}`;
  return alarms.some(({ code }) => code === "model-mismatch") && "in doubt, since the model is";
}

function adaptWords({ suspended, on_trial: onTrial }) {
  if (suspended) return "It only advises, since its tuning was taken back.";
  return onTrial && "The tuning is on trial, and is taken back if control gets worse.";
}

export function showTuning(newName, newLoop) {
  [name, loop] = [newName, newLoop];
  const { learnt } = loop.adapt;
  describe(byId("facts"), [
    ["Law", `${loop.law}, rule ${loop.rule}, every ${duration(loop.sample_time)}`],
    ["Model", loop.model ? modelWords(loop.model) : "none yet"],
    ["Gains", loop.gains ? gainWords(loop.gains) : "none yet"],
    ["Margins", loop.robustness && `Ms ${loop.robustness.ms.toFixed(2)} · dead time ${delayMargin(loop.robustness)}`],
    ["On the plant", realMargins(loop), "alarm"],
    ["Learnt model", learnt && modelWords(learnt.model)],
    ["New gains", learnt?.gains && gainWords(learnt.gains)],
    ["Adapting", adaptWords(loop.adapt)],
    ["From", loop.gains && SOURCES[loop.source.tuning]],
    ...(loop.parts ?? []).map(({ part, words }) => [part[0].toUpperCase() + part.slice(1), words]),
    ...loop.warnings.map((words) => ["Warning", words, "alarm"]),
  ]);
  const testing = loop.autotune.status === "running";
  setText(byId("test-state"), testWords(loop.autotune));
  byId("test-state").classList.toggle("alarm", loop.autotune.status === "failed");
  setText(byId("start"), testing ? "Stop the test" : "Autotune…");
  byId("rollback").dataset.idle = testing || loop.earlier_tunings === 0;
  byId("offer").hidden = !learnt?.gains || testing;
  byId("adjust").hidden = !loop.robustness || testing;

  const tuning = JSON.stringify([name, loop.gains, loop.model, testing]);
  if (tuning === shownTuning) return;
  [shownTuning, drawn, byId("test").hidden] = [tuning, {}, true];
  byId("review").replaceChildren();
  if (!loop.robustness || testing) return;
  byId("knob").options[1].disabled = loop.law !== "sp-pid";
  if (loop.law !== "sp-pid") byId("knob").value = "ms";
  resetSlider();
  review();
}

export const drawTuning = () => Object.values(drawn).forEach((again) => again());

let settling = null;
byId("slider").addEventListener("input", () => {
  byId("slider-value").value = byId("slider").valueAsNumber.toFixed(2);
  // Only what has been shown can be applied.
  [byId("apply").dataset.idle, byId("apply").disabled] = [true, true];
  clearTimeout(settling);
  asked += 1;
  settling = setTimeout(preview, 150);
});
byId("knob").addEventListener("change", resetSlider);
byId("apply").addEventListener("click", () => command(name, { tune: changes() }));
byId("accept").addEventListener("click", () => command(name, "accept"));
byId("rollback").addEventListener("click", () => command(name, "rollback"));
byId("start").addEventListener("click", () =>
  loop.autotune.status === "running" ? command(name, { mode: loop.base_mode }) : byId("confirm").showModal(),
);
byId("cancel").addEventListener("click", () => byId("confirm").close());
byId("go").addEventListener("click", () => {
  byId("confirm").close();
  command(name, { mode: "autotune" });
  byId("trend").scrollIntoView({ block: "nearest" });
});
