// One loop's values, fault and controls.

import { command } from "./api.js";
import { brief, byId, element, plain, setText, steady, withUnit } from "./text.js";

/** A reset does nothing for these faults. */
const SELF_CLEARING = ["not-a-number", "out-of-range", "stale", "output-lost", "outer-tripped"];

let name = null;

/** A loop's worst news: a fault, an interlock, an alarm, or else its mode. */
export function showMode(badge, loop) {
  const news = loop.fault ? null : loop.interlocked ? "interlock" : loop.alarm && "alarm";
  badge.className = `mode ${loop.mode}${news ? " alarm" : ""}`;
  setText(badge, news ? `${loop.mode}, ${news}` : loop.mode);
}

export function showFaceplate(newName, loop) {
  if (newName !== name) {
    // What was typed for one loop must never be sent to another.
    [name, byId("setpoint-input").value, byId("output-input").value, byId("answer").textContent] = [
      newName,
      "",
      "",
      "",
    ];
  }
  setText(byId("name"), name);
  showMode(byId("mode"), loop);
  byId("fault").hidden = !loop.fault;
  const fault = loop.fault ? `The loop asks for its safe output, because ${plain(loop.fault)}.` : "";
  setText(byId("fault").querySelector("p"), fault);
  byId("reset").hidden = SELF_CLEARING.includes(loop.fault_code);
  const outputScale = loop.output_range && Math.max(...loop.output_range.map(Math.abs));
  const ramping = Number.isFinite(loop.target) && loop.target !== loop.setpoint;
  for (const [key, unit, scale] of [
    ["measurement", loop.input_unit, loop.setpoint],
    [
      "setpoint",
      loop.input_unit + (ramping ? ` → ${withUnit(brief(loop.target), loop.input_unit)}` : ""),
      loop.setpoint,
    ],
    ["output", loop.output_unit, outputScale],
  ]) {
    byId(key).replaceChildren(steady(loop[key], scale), element("small", "", unit));
  }
  for (const button of byId("modes").children) button.ariaPressed = button.dataset.mode === loop.mode;
  const output = byId("output-input");
  [output.min, output.max] = loop.output_range ?? ["", ""];
  output.placeholder = loop.mode === "manual" ? loop.output_unit : "In manual";
  for (const control of byId("output-form").querySelectorAll("[data-changes]"))
    control.dataset.idle = loop.mode !== "manual";
  byId("setpoint-input").placeholder = loop.remote ? "Only in local" : loop.input_unit;
  for (const control of byId("setpoint-form").querySelectorAll("[data-changes]"))
    control.dataset.idle = loop.remote === true;
  byId("sources").hidden = loop.remote === null;
  for (const button of byId("sources").children) button.ariaPressed = button.dataset.remote === `${loop.remote}`;
}

for (const key of ["setpoint", "output"]) {
  byId(`${key}-form`).addEventListener("submit", async (event) => {
    event.preventDefault();
    const input = byId(`${key}-input`);
    if (await command(name, { [key]: input.valueAsNumber })) input.value = "";
  });
}
for (const button of byId("modes").children) {
  button.addEventListener("click", () => command(name, { mode: button.dataset.mode }));
}
for (const button of byId("sources").children) {
  button.addEventListener("click", () => command(name, { remote: button.dataset.remote === "true" }));
}
byId("reset").addEventListener("click", () => command(name, "reset"));
