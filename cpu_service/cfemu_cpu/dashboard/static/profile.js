// The delay profile of one AP: a bar per tap, a shaded window per UE, and the same in a table.

import { badge, byId, element, row, setText } from "./dom.js";
import { counted, scientific, shortened, ueName } from "./format.js";
import { COLOURS, axis, draw, legend, literal } from "./plot.js";

const STATES = {
  clean: { name: "clean", color: COLOURS.ap, pale: "#e2eef7" },
  collision: { name: "collision", color: COLOURS.bad, pale: "#f9d3d8" },
  silent: { name: "silent", color: COLOURS.warn, pale: "#fcefcf" },
  stale: { name: "stale", color: "#8a5a00", pale: "#eee1c8" },
  unused: { name: "no window", color: COLOURS.link },
};
const DYNAMIC_RANGE_DB = 70;
const MOST_LABELS = 24;
const NO_SLOT = { power_db: [], windows: [], strays: [] };

byId("profile").before(
  legend([
    ...Object.values(STATES).map(({ name, color }) => ["■", color, name]),
    ["▼", COLOURS.bad, "stray pilot"],
    ["– –", COLOURS.ink, "noise"],
  ]),
);

function stateOf(window) {
  if (window.hit_by.length || window.foreign_hits) return "collision";
  return window.pilot === "present" ? "clean" : window.pilot;
}

function explanation(setup, window, strays) {
  const kindOf = (ue) => strays.find((stray) => stray.ue === ue)?.kind ?? "same pilot";
  const hits = window.hit_by.map((ue) => `${ueName(setup, ue)} (${kindOf(ue)})`);
  if (window.foreign_hits) hits.push(counted(window.foreign_hits, "foreign pilot"));
  const own = { silent: "its UE holds no grant", stale: "its UE uses an old offset" }[window.pilot];
  return [hits.length && `hit by ${hits.join(", ")}`, own].filter(Boolean).join("; ");
}

/** One span of taps, or two if it passes the last tap and comes back at the first. */
function spans(start, taps, size) {
  const end = start + Math.min(taps, size);
  return end > size ? [[start, size], [0, end - size]] : [[start, end]];
}

function barTrace(setup, { power_db, windows }, floorDb) {
  const owners = power_db.map(() => null);
  for (const window of windows) {
    for (const [start, end] of spans(window.start, window.taps, owners.length)) owners.fill(window, start, end);
  }
  const owner = (window) => (window ? `, window of ${literal(ueName(setup, window.ue))}` : "");
  return {
    type: "bar",
    y: power_db.map((power) => Math.max(power - floorDb, 0)),
    base: floorDb,
    width: 0.75,
    marker: { color: owners.map((window) => STATES[window ? stateOf(window) : "unused"].color) },
    hovertext: owners.map((window, tap) => `tap ${tap}: ${power_db[tap]} dB${owner(window)}`),
    hoverinfo: "text",
  };
}

/** An arrow at the tap where each stray pilot starts, and a line as far as it is known to reach. */
function strayTraces(setup, { strays, power_db }, heightDb) {
  const reach = strays.flatMap(({ start, taps }) => spans(start, taps ?? 1, power_db.length));
  const x = reach.flatMap(([start, end]) => [start, end - 1, null]);
  const starts = {
    x: strays.map((stray) => stray.start),
    y: strays.map(() => heightDb),
    text: strays.map((stray) => `${stray.kind} pilot of ${literal(ueName(setup, stray.ue))}`),
    marker: { symbol: "triangle-down", size: 11, color: COLOURS.bad },
  };
  return [
    { x, y: x.map(() => heightDb), mode: "lines", line: { color: COLOURS.bad, width: 2 }, hoverinfo: "skip" },
    { ...starts, mode: "markers", hoverinfo: "text" },
  ];
}

/** A wide, pale bar behind each window, with its UE's name at the top. */
function windowTrace(setup, { windows, power_db }, [floorDb, topDb]) {
  const parts = windows.flatMap((window) => spans(window.start, window.taps, power_db.length).map((span) => [window, ...span]));
  const name = ([window]) => (windows.length > MOST_LABELS ? "" : literal(shortened(ueName(setup, window.ue), 9)));
  return {
    type: "bar",
    x: parts.map(([, start, end]) => (start + end - 1) / 2),
    width: parts.map(([, start, end]) => end - start),
    y: parts.map(() => topDb - floorDb),
    base: floorDb,
    marker: { color: parts.map(([window]) => STATES[stateOf(window)].pale), line: { color: "#fff", width: 1.5 } },
    text: parts.map(name),
    textposition: "inside",
    textangle: -90,
    textfont: { size: 10, color: COLOURS.ink },
    constraintext: "none",
    hoverinfo: "skip",
  };
}

function plot(setup, slot, noiseDb) {
  const size = setup.settings["radio.subcarriers"];
  const peakDb = 10 * Math.ceil(Math.max(0, ...slot.power_db) / 10);
  const floorDb = noiseDb === null ? peakDb - DYNAMIC_RANGE_DB : Math.min(Math.max(noiseDb, -110) - 12, peakDb - 20);
  const spanDb = peakDb - floorDb;
  const xRange = [-0.5, size - 0.5];
  // The room above the peak is for the names.
  const yRange = [floorDb, peakDb + 0.45 * spanDb];
  const noise = { x: xRange, y: [noiseDb, noiseDb], line: { color: COLOURS.ink, width: 1, dash: "dash" } };
  const traces = [
    windowTrace(setup, slot, yRange),
    barTrace(setup, slot, floorDb),
    ...strayTraces(setup, slot, peakDb + 0.03 * spanDb),
    { ...noise, mode: "lines", hoverinfo: "skip", visible: noiseDb !== null },
  ];
  return draw(byId("profile"), traces, {
    xaxis: axis("Delay (taps)", { range: [...xRange], showgrid: false }),
    yaxis: axis("Power (dB)", { range: yRange, fixedrange: true, showgrid: false }),
    barmode: "overlay",
    uirevision: size,
  });
}

function summary(windows) {
  if (!windows.length) return "This AP listens to nobody in this round.";
  const count = (state) => windows.filter((window) => stateOf(window) === state).length;
  const trouble = `${counted(count("collision"), "collision")}, ${count("stale")} stale, ${count("silent")} silent`;
  return `${counted(windows.length, "window")}, one for each UE's channel: ${trouble}.`;
}

/** With a pool of pilots an AP listens in several slots, of which one is shown. */
function chosenSlot(slots) {
  const select = byId("slot");
  const chosen = slots.find(({ slot }) => String(slot) === select.value) ?? slots[0] ?? NO_SLOT;
  const options = slots.map(({ slot }) => new Option(`slot ${slot}`, slot, false, slot === chosen.slot));
  // Left alone if it is the same, so that an open list stays open during playback.
  if (select.textContent !== options.map((option) => option.text).join("")) select.replaceChildren(...options);
  select.hidden = slots.length < 2;
  return chosen;
}

export function drawProfile({ setup }, profile, isDown) {
  const slot = chosenSlot(profile.slots);
  const troubleFirst = slot.windows.toSorted((a, b) => (stateOf(a) === "clean") - (stateOf(b) === "clean"));
  const rows = troubleFirst.map((window) => {
    const last = (window.start + window.taps - 1) % slot.power_db.length;
    const state = element("span", {}, badge(stateOf(window)), " ", explanation(setup, window, slot.strays));
    const taps = window.taps > 1 ? `${window.start}–${last}` : `${window.start}`;
    return row(ueName(setup, window.ue), taps, state, scientific(window.mse), scientific(window.mse_theory));
  });
  byId("windows").querySelector("tbody").replaceChildren(...rows);
  setText(byId("profile-summary"), isDown ? "This AP is down, and receives nothing." : summary(slot.windows));
  return plot(setup, slot, profile.noise_db);
}
