// One loop's profile: its controls, and its whole course with the present place in it.

import { command, look } from "./api.js";
import { draw } from "./chart.js";
import { brief, byId, duration, element, setText, withUnit } from "./text.js";

const WAITS_FOR = {
  plant: "waiting for the plant",
  recovery: "on its way back after an interruption",
  auto: "waiting until the loop is in auto",
  fault: "waiting for the fault to end",
  interlock: "waiting for the interlock",
  "inner-loop": "waiting for the inner loop",
  zone: "waiting for another zone",
};

let [name, loop, course] = [null, null, null];
/** What the open dialog will send, and to which loop. */
let asked = null;

const isActive = ({ state }) => ["running", "held", "paused"].includes(state);
const isUnderWay = (profile) => isActive(profile) || profile.state === "delayed";
const hasBegun = (profile) => isActive(profile) && Number.isFinite(course?.elapsed);

function words(profile) {
  if (profile.state === "delayed") return `starts in ${duration(profile.starts_in)}`;
  if (!isActive(profile)) return profile.state + (profile.turned_off ? "; the loop is off" : "");
  const place = `segment ${profile.segment} of ${profile.segments}, ${duration(profile.remaining)} to go`;
  return `${WAITS_FOR[profile.waits_for] ?? profile.state}, ${place}`;
}

/** The loop's own profile has no name, and so the value "". */
function showChoice(profile, names) {
  const choice = byId("profile-name");
  const values = [...(profile.has_own ? [""] : []), ...names];
  if (JSON.stringify([...choice.options].map((option) => option.value)) !== JSON.stringify(values)) {
    choice.replaceChildren(...values.map((value) => new Option(value || "This loop's own", value)));
  }
  if (isUnderWay(profile)) choice.value = profile.name ?? "";
  choice.hidden = names.length === 0;
  choice.disabled = isUnderWay(profile);
  byId("profile-delay").hidden = isUnderWay(profile);
}

export function showProfile(newName, newLoop, names) {
  if (newName !== name) {
    [course, byId("profile-after").value] = [null, ""];
    byId("profile-confirm").close();
  }
  [name, loop] = [newName, newLoop];
  const { profile } = loop;
  byId("profile").hidden = !profile;
  if (!profile) return;
  showChoice(profile, names);
  setText(byId("profile-state"), words(profile));
  const [start, pause, skip, abort] = byId("profile").querySelectorAll("[data-profile]");
  setText(start, profile.state === "paused" ? "Resume" : "Start");
  start.dataset.idle = isUnderWay(profile) && profile.state !== "paused";
  pause.dataset.idle = !isActive(profile) || profile.state === "paused";
  skip.dataset.idle = abort.dataset.idle = !isUnderWay(profile);
}

export async function updateProfile() {
  if (!loop.profile) return;
  const [wanted, chosen] = [name, byId("profile-name").value];
  const answer = await look("profile", chosen ? { loop: name, name: chosen } : { loop: name });
  if (wanted === name) course = answer;
  drawProfile();
}

export function drawProfile() {
  if (!course || !loop.profile) return;
  const length = course.points.at(-1)?.time || 1;
  const [seconds, unit] = length >= 7200 ? [3600, "h"] : length >= 180 ? [60, "min"] : [1, "s"];
  const now = course.elapsed / seconds;
  const begun = hasBegun(loop.profile);
  draw(byId("profile-course"), {
    span: [0, length / seconds],
    title: loop.input_unit,
    timeLabel: (time) => withUnit(brief(time), unit),
    shades: begun ? [{ from: 0, to: now, colour: "soft" }] : [],
    marks: begun ? [{ time: now, colour: "ink" }] : [],
    dots: begun ? [{ x: now, y: loop.measurement }] : [],
    lines: [
      {
        x: course.points.map((point) => point.time / seconds),
        y: course.points.map((point) => point.level),
        style: "dashed",
      },
    ],
  });
  const levels = course.points.map((point) => point.level);
  const top = withUnit(brief(Math.max(...levels)), loop.input_unit);
  const place = begun ? ` The line and the dot show where it is, at ${duration(course.elapsed)}.` : "";
  setText(byId("profile-note"), `It takes ${duration(length)} without waits, and its highest level is ${top}.${place}`);
}

function afterAbort({ state, end, returns_to: before }) {
  if (end === "off") return "The loop is turned off, at its safe output.";
  if (state === "delayed") return "It does not start, and the loop stays as it is.";
  if (end === "hold") return "The loop goes on, and holds the level that it has reached.";
  return `The loop goes on, and its setpoint goes back to ${withUnit(brief(before), loop.input_unit)}.`;
}

function ask(action, question, effect) {
  asked = { name, action };
  byId("profile-question").replaceChildren(question, " on ", element("i", "", name), "?");
  setText(byId("profile-effect"), effect);
  byId("profile-confirm").showModal();
}

const ACTIONS = {
  start() {
    if (loop.profile.state === "paused") return command(name, { profile: "start" });
    const after = byId("profile-after").value.trim() || undefined;
    // A bare number would be taken for seconds.
    const start = {
      name: byId("profile-name").value || undefined,
      after: /^[\d.]+$/.test(after) ? `${after}h` : after,
    };
    return command(name, { start_profile: start }).then((done) => done && (byId("profile-after").value = ""));
  },
  pause: () => command(name, { profile: "pause" }),
  skip: () =>
    loop.profile.state === "delayed"
      ? ask("skip", "Skip the delay", "The profile starts now.")
      : ask("skip", `Skip segment ${loop.profile.segment}`, "What follows it begins now, from the present level."),
  abort: () => ask("abort", "Abort the profile", afterAbort(loop.profile)),
};

for (const button of document.querySelectorAll("button[data-profile]")) {
  button.addEventListener("click", ACTIONS[button.dataset.profile]);
}
byId("profile-cancel").addEventListener("click", () => byId("profile-confirm").close());
byId("profile-go").addEventListener("click", () => {
  byId("profile-confirm").close();
  command(asked.name, { profile: asked.action });
});
