// The delay profile of one AP: a bar per tap, and a shaded window per UE.

import { byId, setText } from "./dom.js";
import { shortened, ueName } from "./format.js";
import { setLegend } from "./legend.js";
import { Plot } from "./plot.js";
import { Reader } from "./reader.js";
import { drawWindows, stateOf, windowSummary } from "./windows.js";

const STATE_COLOURS = { clean: "ap", collision: "red", silent: "amber", stale: "brown", "no window": "link" };
const DYNAMIC_RANGE_DB = 70;
const MOST_LABELS = 24;
const MOST_OWNERS = 4;
const LABEL_PX = 10;
const BAR_SHARE = 0.75;
const SHADE_OPACITY = 0.17;
const NO_SLOT = { power_db: [], windows: [], strays: [] };

let shown = null;
export const plot = new Plot(byId("profile"), paint);
const reader = new Reader(plot, { places: () => shown?.slot.power_db.map((_, tap) => tap) ?? [], describe });

setLegend(byId("profile-legend"), [
  ...Object.entries(STATE_COLOURS).map(([state, colour]) => ["■", colour, state]),
  ["▼", "red", "stray pilot"],
  ["╌", "ink", "noise"],
]);

/** One span of taps, or two if it passes the last tap and comes back at the first. */
function spans(start, taps, size) {
  const end = start + Math.min(taps, size);
  return end > size ? [[start, size], [0, end - size]] : [[start, end]];
}

/** The windows that each tap lies in. */
function ownersOf({ power_db, windows }) {
  const owners = power_db.map(() => []);
  for (const window of windows) {
    for (const [start, end] of spans(window.start, window.taps, owners.length)) {
      for (const ofTap of owners.slice(start, end)) ofTap.push(window);
    }
  }
  return owners;
}

function describe(tap) {
  const { setup, slot, owners } = shown;
  const names = owners[tap].slice(0, MOST_OWNERS).map(({ ue }) => ueName(setup, ue));
  const more = owners[tap].length > MOST_OWNERS ? ` and ${owners[tap].length - MOST_OWNERS} more` : "";
  const owner = names.length ? `, window of ${names.join(", ")}${more}` : "";
  const strays = slot.strays.filter(({ start }) => start === tap).map(({ kind, ue }) => `${kind} pilot of ${ueName(setup, ue)}`);
  return [`tap ${tap}: ${slot.power_db[tap]} dB${owner}`, ...strays].join("\n");
}

function paintWindows({ setup, slot }) {
  const { top, height } = plot.area;
  let freeFrom = -Infinity;
  for (const window of slot.windows.toSorted((a, b) => a.start - b.start)) {
    for (const span of spans(window.start, window.taps, slot.power_db.length)) {
      const [left, right] = span.map((tap) => plot.x.pixel(tap - 0.5));
      plot.box(STATE_COLOURS[stateOf(window)], left + 0.5, top, Math.max(right - left - 1, 0.5), height, SHADE_OPACITY);
      if (slot.windows.length > MOST_LABELS || (left + right) / 2 < freeFrom) continue;
      plot.upright("ink", shortened(ueName(setup, window.ue), 9), (left + right) / 2, top + 3, "right");
      freeFrom = (left + right) / 2 + LABEL_PX;
    }
  }
}

function paintBars({ slot, owners }) {
  const width = BAR_SHARE * (plot.x.pixel(1) - plot.x.pixel(0));
  slot.power_db.forEach((powerDb, tap) => {
    const colour = STATE_COLOURS[owners[tap].length ? stateOf(owners[tap].at(-1)) : "no window"];
    const top = plot.y.pixel(powerDb);
    plot.box(colour, plot.x.pixel(tap) - width / 2, top, width, Math.max(plot.area.bottom - top, 0));
  });
}

/** An arrow at the tap where each stray pilot starts, and a line as far as it is known to reach. */
function paintStrays({ slot }, y) {
  plot.pen("red", 2);
  for (const { start, taps } of slot.strays) {
    for (const [first, end] of spans(start, taps ?? 1, slot.power_db.length)) {
      plot.line([plot.x.pixel(first), y], [plot.x.pixel(end - 1), y]);
    }
    const x = plot.x.pixel(start);
    plot.trace([x - 6, y - 4], [x + 6, y - 4], [x, y + 5]);
    plot.context.fill();
  }
}

function paint() {
  if (!shown) return;
  const { setup, slot, noiseDb } = shown;
  const peakDb = 10 * Math.ceil(Math.max(0, ...slot.power_db) / 10);
  const floorDb = noiseDb === null ? peakDb - DYNAMIC_RANGE_DB : Math.min(Math.max(noiseDb, -110) - 12, peakDb - 20);
  const spanDb = peakDb - floorDb;
  const taps = slot.power_db.length || setup.settings["radio.subcarriers"];
  plot.begin(
    { title: "Delay (taps)", range: reader.range([-0.5, taps - 0.5]), whole: true },
    // The room above the peak is for the names.
    { title: "Power (dB)", range: [floorDb, peakDb + 0.45 * spanDb] },
  );
  paintWindows(shown);
  paintBars(shown);
  paintStrays(shown, plot.y.pixel(peakDb + 0.03 * spanDb));
  if (noiseDb !== null) {
    plot.pen("ink", 1, [6, 5]);
    plot.line([plot.area.left, plot.y.pixel(noiseDb)], [plot.area.right, plot.y.pixel(noiseDb)]);
  }
  reader.paint();
}

/** With a pool of pilots, or with chosen slots, an AP listens in several slots, of which one is shown. */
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
  if (shown?.setup !== setup) reader.reset();
  const slot = chosenSlot(profile.slots);
  shown = { setup, slot, owners: ownersOf(slot), noiseDb: profile.noise_db };
  plot.repaint();
  drawWindows(setup, slot);
  setText(byId("profile-summary"), isDown ? "This AP is down, and receives nothing." : windowSummary(slot.windows));
}
