// One loop's values, alarms and controls.

import { command } from "./api.js";
import { brief, byId, duration, element, setText, steady, withUnit } from "./text.js";

/** A reset does nothing for these faults. */
const SELF_CLEARING = ["not-a-number", "out-of-range", "stale", "output-lost", "outer-tripped"];

let name = null;

/** A loop's worst news: a fault, an alarm, or else its mode. */
export function showMode(badge, loop) {
  const word = loop.alarm && !loop.fault ? `${loop.mode}, alarm` : loop.mode;
  badge.className = `mode ${word.replace(",", "")}`;
  setText(badge, word);
}

function showBanner(id, words) {
  byId(id).hidden = !words;
  setText(byId(id).querySelector("p"), words?.replaceAll("`", "") ?? "");
}

function showProfile(profile) {
  byId("profile").hidden = !profile;
  if (!profile) return;
  const active = ["running", "held", "paused"].includes(profile.state);
  const place = `, segment ${profile.segment} of ${profile.segments}, ${duration(profile.remaining)} to go`;
  setText(
    byId("profile-state"),
    (profile.state === "held" ? "waiting for the plant" : profile.state) + (active ? place : ""),
  );
  const [start, pause, abort] = byId("profile").querySelectorAll("button");
  setText(start, profile.state === "paused" ? "Resume" : "Start");
  start.dataset.idle = active && profile.state !== "paused";
  pause.dataset.idle = !active || profile.state === "paused";
  abort.dataset.idle = !active;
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
  showBanner("fault", loop.fault && `The loop asks for its safe output, because ${loop.fault}.`);
  byId("reset").hidden = SELF_CLEARING.includes(loop.fault_code);
  showBanner("alarm", loop.alarms.map((alarm) => `Alarm: ${alarm.words}.`).join(" "));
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
  byId("setpoint-input").placeholder = loop.input_unit;
  showProfile(loop.profile);
}

for (const key of ["setpoint", "output"]) {
  byId(`${key}-form`).addEventListener("submit", async (event) => {
    event.preventDefault();
    const input = byId(`${key}-input`);
    if (await command(name, { [key]: input.valueAsNumber })) input.value = "";
  });
}
for (const key of ["mode", "profile"]) {
  for (const button of document.querySelectorAll(`button[data-${key}]`)) {
    button.addEventListener("click", () => command(name, { [key]: button.dataset[key] }));
  }
}
byId("reset").addEventListener("click", () => command(name, "reset"));
