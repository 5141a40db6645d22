// Asks the daemon twice a second, and shows the overview and the chosen loop.

import { showAlarms, updateJournal } from "./alarms.js";
import { look, takeToken } from "./api.js";
import { showFaceplate, showMode } from "./faceplate.js";
import { showHealth } from "./health.js";
import { drawProfile, showProfile, updateProfile } from "./profile.js";
import { byId, element, setText, steady, withUnit } from "./text.js";
import { showTiming } from "./timing.js";
import { drawTrend, updateTrend } from "./trend.js";
import { drawTuning, showTuning } from "./tuning.js";

const POLL_MS = 500;
/** With no new cycle for this long, what is shown is stale. */
const STALE_MS = 3000;
const MOST_LISTED = 100;

let [status, mayChange, lost] = [null, null, false];
/** When the control thread was last seen to have moved. */
let lastAlive = Date.now();

function chosen() {
  const wanted = new URLSearchParams(location.hash.slice(1)).get("loop");
  return Object.hasOwn(status.loops, wanted) ? wanted : Object.keys(status.loops)[0];
}

function listItem(name) {
  const link = element("a", "", element("b", "", name), element("span", "mode"), element("span", "note live"));
  [link.href, link.title] = [`#${new URLSearchParams({ loop: name })}`, name];
  return element("li", "", link);
}

function showOverview() {
  const all = Object.entries(status.loops);
  const [faults, alarms] = ["fault", "alarm"].map((key) => all.filter(([, loop]) => loop[key]).length);
  const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
  const news = [faults && counted(faults, "fault"), alarms && counted(alarms, "alarm")].filter(Boolean).join(", ");
  setText(byId("summary"), `${counted(all.length, "loop")} · ${news || "no alarms"}`);
  document.title = news ? `${news} – deadtime` : "deadtime";

  const found = all.filter(([name]) => name.toLowerCase().includes(byId("filter").value.toLowerCase()));
  // A short list keeps its order, so that nothing moves under a finger.
  const urgency = ([, loop]) => (all.length > 12 ? 2 * Boolean(loop.fault) + Boolean(loop.alarm) : 0);
  const listed = found.sort((a, b) => urgency(b) - urgency(a)).slice(0, MOST_LISTED);
  byId("filter").hidden = all.length <= 12;
  byId("more").hidden = found.length === listed.length;
  setText(byId("more"), `and ${found.length - listed.length} more`);
  const links = () => [...byId("loops").querySelectorAll("a")];
  if (String(links().map((link) => link.title)) !== String(listed.map(([name]) => name))) {
    byId("loops").replaceChildren(...listed.map(([name]) => listItem(name)));
  }
  links().forEach((link, i) => {
    const [name, loop] = listed[i];
    const value = (key) => withUnit(steady(loop[key], loop.setpoint), loop.input_unit);
    link.ariaCurrent = name === chosen();
    showMode(link.children[1], loop);
    setText(link.children[2], `${value("measurement")} for ${value("setpoint")}`);
  });
}

function showConnection() {
  const stale = lost || Date.now() - lastAlive > STALE_MS;
  const cause = lost ? "The connection to the daemon is lost" : "The daemon gives no new values";
  document.body.classList.toggle("stale", stale);
  byId("stale").hidden = !stale;
  setText(
    byId("stale"),
    stale ? `${cause}. The values are stale since ${new Date(lastAlive).toLocaleTimeString()}.` : "",
  );
  if (stale) document.title = "Stale – deadtime";
  byId("access").hidden = mayChange !== false;
  for (const control of document.querySelectorAll("[data-changes]")) {
    control.disabled = stale || !mayChange || control.dataset.idle === "true";
  }
}

function show() {
  if (!status) return null;
  const name = chosen();
  showOverview();
  showFaceplate(name, status.loops[name]);
  showAlarms(name, status);
  showProfile(name, status.loops[name], status.profiles);
  showTuning(name, status.loops[name]);
  showHealth(status.loops);
  showTiming(status);
  showConnection();
  return Promise.allSettled([updateTrend(name, status.loops[name]), updateProfile(), updateJournal(name)]);
}

async function poll() {
  try {
    const cycles = status?.runtime.cycles;
    status = await look("status");
    // A daemon that has come back may have another token.
    if (lost || mayChange === null) mayChange = (await look("access")).may_change;
    [lost, lastAlive] = [false, status.runtime.cycles === cycles ? lastAlive : Date.now()];
  } catch {
    lost = true;
  }
  try {
    if (!lost) await show();
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

function redraw() {
  drawTrend();
  drawProfile();
  drawTuning();
}

function setTheme(theme) {
  if (theme) document.documentElement.dataset.theme = theme;
  redraw();
}

const systemDark = matchMedia("(prefers-color-scheme: dark)");
byId("theme").addEventListener("click", () => {
  const isDark = (document.documentElement.dataset.theme ?? (systemDark.matches && "dark")) === "dark";
  localStorage.setItem("theme", isDark ? "light" : "dark");
  setTheme(localStorage.getItem("theme"));
});
systemDark.addEventListener("change", redraw);
byId("filter").addEventListener("input", showOverview);
addEventListener("resize", redraw);
addEventListener("hashchange", () => {
  if (location.hash.includes("token=")) mayChange = null;
  takeToken();
  show();
});
takeToken();
setTheme(localStorage.getItem("theme"));
setInterval(showConnection, 250);
poll();
