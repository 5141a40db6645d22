// The control thread's timing, and each device's health.

import { brief, byId, describe, element, tableRow } from "./text.js";

const time = (us) => (us < 1000 ? `${brief(us, 2)}\u00a0µs` : `${brief(us / 1000, 2)}\u00a0ms`);
const spread = ({ p50, p99, max }) => `median ${time(p50)} · 99 % ${time(p99)} · worst ${time(max)}`;

function showHistogram(bins) {
  const most = Math.log1p(Math.max(1, ...bins.map((bin) => bin.count)));
  const column = ({ up_to_us: upTo, count }, i) => {
    const bar = element("div", "");
    bar.style.height = `${(6.8 * Math.log1p(count)) / most}rem`;
    const item = element("li", "", bar, element("span", "", i % 3 === 0 && upTo ? time(upTo) : ""));
    item.title = `${upTo ? `up to ${time(upTo)}` : "longer"}: ${count} cycles`;
    return item;
  };
  byId("histogram").replaceChildren(...bins.map(column));
}

export function showTiming({ runtime, devices = {}, state }) {
  const policy = runtime.policy === "fifo" ? `SCHED_FIFO ${runtime.priority}` : "no real-time priority";
  describe(byId("runtime"), [
    ["Thread", `${policy}, memory ${runtime.memory_locked ? "" : "not "}locked`],
    ["Cycles", runtime.cycles.toLocaleString()],
    ["Overruns", runtime.overruns.toLocaleString()],
    ["Dropped", `${runtime.dropped_samples.toLocaleString()} samples`],
    ["Wake-up", spread(runtime.wakeup_us)],
    ["Compute", spread(runtime.compute_us)],
    ["State", state.problem ?? (state.file ? `saved in ${state.file}` : "not saved"), state.problem && "alarm"],
  ]);
  showHistogram(runtime.wakeup_histogram ?? []);
  const rows = Object.entries(devices).map(([name, { kind, place, ok, samples, failures, problem }]) => {
    const row = tableRow("td", [
      name,
      `${kind} at ${place}`,
      `${failures.toLocaleString()} of ${samples.toLocaleString()}`,
    ]);
    row.append(element("td", ok ? "" : "fault", problem ?? (ok ? "answers" : "does not answer")));
    return row;
  });
  const none = tableRow("th", ["There are no devices: every loop drives an emulated plant."]);
  byId("devices").replaceChildren(
    ...(rows.length ? [tableRow("th", ["Device", "Where", "Failed samples", "Health"]), ...rows] : [none]),
  );
}
