// One loop's alarms and interlocks, and its journal.

import { command, look } from "./api.js";
import { brief, byId, describe, element, plain, tableRow, withUnit } from "./text.js";

const JOURNAL_ROWS = 15;

/** What the list and the journal were last built from. Building them again would take a button from under a finger. */
let [listed, journalled] = ["", ""];

function action(label, loopName, request) {
  const button = element("button", "", label);
  button.dataset.changes = "";
  button.addEventListener("click", () => command(loopName, request));
  return button;
}

function banner(loopName, { kind, code, words, acknowledged, latched }, hasOffer) {
  const isInterlock = kind === "interlock";
  const state = latched ? ` It is latched, and waits to be ${isInterlock ? "reset" : "acknowledged"}.` : "";
  const text = `${isInterlock ? "Interlock" : "Alarm"}: ${plain(words)}.${state}${acknowledged ? " Acknowledged." : ""}`;
  const item = element("li", "banner alarm", element("p", "", text));
  const resets = isInterlock && latched;
  if (hasOffer && code === "model-mismatch") item.append(action("Take the new tuning", loopName, "accept"));
  if (loopName !== null && resets) item.append(action("Reset", loopName, "reset"));
  else if (loopName !== null && !acknowledged) item.append(action("Acknowledge", loopName, { acknowledge: code }));
  return item;
}

export function showAlarms(name, status) {
  const own = status.loops[name].alarms;
  const hasOffer = Boolean(status.loops[name].adapt.learnt?.gains);
  const wanted = JSON.stringify([name, own, status.alarms, hasOffer]);
  if (wanted !== listed) {
    listed = wanted;
    const banners = [
      ...own.map((alarm) => banner(name, alarm, hasOffer)),
      ...status.alarms.map((alarm) => banner(null, alarm, false)),
    ];
    byId("alarm").hidden = banners.length === 0;
    byId("alarm").replaceChildren(...banners);
  }
  const signals = Object.entries(status.signals).map(([signal, { value, unit }]) =>
    value === null ? [signal, "no good reading", "alarm"] : [signal, withUnit(brief(value), unit)],
  );
  byId("signals-part").hidden = signals.length === 0;
  describe(byId("signals"), signals);
}

export async function updateJournal(name) {
  const entries = await look("journal", { loop: name, last: JOURNAL_ROWS });
  const wanted = JSON.stringify(entries);
  if (wanted === journalled) return;
  journalled = wanted;
  const row = ({ date, kind, words }) =>
    tableRow("td", [new Date(date).toLocaleString([], { hourCycle: "h23" }), kind, plain(words)]);
  byId("entries").replaceChildren(tableRow("th", ["When", "Kind", "What"]), ...entries.reverse().map(row));
}
