// An AP's windows in words: their states, their summary and their table.

import { badge, byId, element, row } from "./dom.js";
import { counted, scientific, ueName } from "./format.js";
import { milliwatts } from "./powers.js";

export function stateOf(window) {
  if (window.hit_by.length || window.foreign_hits) return "collision";
  return window.pilot === "present" ? "clean" : window.pilot;
}

function explanation(setup, window, { strays, windows }) {
  const planned = (ue) => (windows.some((other) => other.ue === ue && other.start !== window.start) ? "overlap" : "same pilot");
  const kindOf = (ue) => strays.find((stray) => stray.ue === ue)?.kind ?? planned(ue);
  const hits = window.hit_by.map((ue) => `${ueName(setup, ue)} (${kindOf(ue)})`);
  if (window.foreign_hits) hits.push(counted(window.foreign_hits, "foreign pilot"));
  const own = { silent: "its UE sends no pilot", stale: "its UE uses an old offset" }[window.pilot];
  return [hits.length && `hit by ${hits.join(", ")}`, own].filter(Boolean).join("; ");
}

export function windowSummary(windows) {
  if (!windows.length) return "This AP listens to nobody in this round.";
  const count = (state) => windows.filter((window) => stateOf(window) === state).length;
  const trouble = `${counted(count("collision"), "collision")}, ${count("stale")} stale, ${count("silent")} silent`;
  return `${counted(windows.length, "window")}, one for each UE: ${trouble}.`;
}

export function drawWindows(setup, slot) {
  const hasPowers = slot.windows.some((window) => window.downlink_power_mw !== null);
  const troubleFirst = slot.windows.toSorted((a, b) => (stateOf(a) === "clean") - (stateOf(b) === "clean"));
  const rows = troubleFirst.map((window) => {
    const last = (window.start + window.taps - 1) % slot.power_db.length;
    const state = element("span", {}, badge(stateOf(window)), " ", explanation(setup, window, slot));
    const taps = window.taps > 1 ? `${window.start}–${last}` : `${window.start}`;
    const spent = hasPowers ? [milliwatts(window.downlink_power_mw)] : [];
    return row(ueName(setup, window.ue), taps, state, scientific(window.mse), scientific(window.mse_theory), ...spent);
  });
  byId("spent-title").hidden = !hasPowers;
  byId("windows").querySelector("tbody").replaceChildren(...rows);
}
