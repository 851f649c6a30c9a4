// Paints the nodes and links of the map.

import { shortened } from "./format.js";
import { cutOffAps } from "./fronthaul.js";
import { paintLabels } from "./labels.js";
import { dotSize, weakestUes } from "./powers.js";
import { COLOURS } from "./theme.js";
import { paintHubs, paintWires } from "./wires.js";

const CHOSEN_RING_PX = 13;
const LONGEST_NAME = 14;

export const KEY = [
  ["▲", "ap", "AP"],
  ["△", "red", "down"],
  ["◭", "red", "cut off"],
  ["●", "ue", "UE"],
  ["○", "muted", "off"],
  ["×", "red", "unserved"],
  ["─", "link", "link"],
  ["─", "amber", "no pilot heard"],
  ["─", "red", "stray pilot"],
  ["◆", "ink", "switch"],
  ["⊖", "red", "link down"],
];

export function powersKey({ powers }) {
  if (!powers) return [];
  return [...(powers.tx_power_mw ? [["•", "ue", "UE at less power"]] : []), ["□", "brown", "weakest"]];
}

export const toPixels = (plot, { x_m, y_m }) => x_m.map((x, index) => [plot.x.pixel(x), plot.y.pixel(y_m[index])]);

/**
 * `chosen` has an `ap`, a `ue` and a `link`. `wrapM` is the side of a square that wraps around, or null.
 * With `wires`, the fronthaul is in front, and the radio links step back.
 */
export function paintScene(plot, view, chosen, wrapM, wires) {
  const [aps, ues] = [view.aps, view.ues].map((points) => toPixels(plot, points));
  const radius = Math.max(2.2, Math.min(7, 60 / Math.sqrt([...aps, ...ues].filter((centre) => plot.shows(centre)).length)));
  const sidePx = wrapM && plot.x.pixel(wrapM) - plot.x.pixel(0);

  function links({ ap, ue }, onlyAp = null) {
    ap.forEach((from, index) => {
      if (onlyAp === null || from === onlyAp) paintLink(plot, aps[from], ues[ue[index]], sidePx);
    });
  }
  plot.faded(wires ? 0.3 : 1, () => {
    plot.pen("amber", 1.2);
    links(view.missing);
    plot.pen("link", radius > 4 ? 0.8 : 0.5);
    links(view.sound);
    plot.pen("ink", wires ? 1 : 1.5);
    links(view.sound, chosen.ap);
    plot.pen("red", 1.2);
    links(view.stray);
  });
  if (wires) paintWires(plot, wires, chosen.link, radius / 5.5);

  plot.faded(wires && radius < 7 ? 0.5 : 1, () => paintUes(plot, view, ues, radius));
  if (wires) paintHubs(plot, wires, radius);
  paintAps(plot, view, aps, radius);
  ring(plot, "ink", aps[chosen.ap]);
  ring(plot, "ue", ues[chosen.ue]);
  const weakest = weakestUes(view);
  plot.pen("brown", 2);
  for (const [x, y] of weakest.map(([ue]) => ues[ue])) plot.context.strokeRect(x - radius - 2, y - radius - 2, 2 * radius + 4, 2 * radius + 4);
  const marked = { centres: weakest.map(([ue]) => ues[ue]), text: (index) => weakest[index][1], colour: "brown", roomPx2: 0 };
  const names = (hubs, roomPx2) => {
    const text = (index) => (hubs[index].node === "cpu" ? "CPU" : shortened(hubs[index].node, LONGEST_NAME));
    return { centres: hubs.map(({ centre }) => centre), text, colour: "ink", roomPx2 };
  };
  const hubs = wires ? [names([wires.cpu], 0), names(wires.switches, 4000)] : [];
  const numbers = [[aps, "ap", 900], [ues, "ue", 6000]].map(([centres, colour, roomPx2]) => ({ centres, text: String, colour, roomPx2 }));
  paintLabels(plot, [marked, ...hubs, ...numbers], wires?.cuts ?? [], radius > 6 ? radius + 2 : radius);
}

export function ring(plot, colour, centre, dashes = []) {
  plot.pen(colour, 2, dashes);
  plot.circle(centre, CHOSEN_RING_PX);
  plot.context.stroke();
}

function paintLink(plot, start, end, sidePx) {
  if (!sidePx) return plot.line(start, end);
  const nearestCopy = (point, seenFrom) =>
    point.map((value, axis) => value - sidePx * Math.round((value - seenFrom[axis]) / sidePx));
  const target = nearestCopy(end, start);
  plot.line(start, target);
  const wraps = target.some((value, axis) => value !== end[axis]);
  if (wraps) plot.line(nearestCopy(start, end), end);
}

function hollow({ context }) {
  context.fillStyle = COLOURS.paper;
  context.fill();
  context.stroke();
}

function paintUes(plot, view, centres, radius) {
  const off = new Set(view.ues_down);
  plot.pen("ue");
  centres.forEach((centre, ue) => {
    if (!view.working_connectivity[ue] || off.has(ue)) return;
    plot.circle(centre, 0.75 * radius * dotSize(view, ue));
    plot.context.fill();
  });
  plot.pen("red", 1.6);
  for (const [x, y] of centres.filter((_, ue) => !view.working_connectivity[ue] && !off.has(ue))) {
    plot.line([x - radius, y - radius], [x + radius, y + radius]);
    plot.line([x - radius, y + radius], [x + radius, y - radius]);
  }
  plot.pen("muted", 1.4);
  for (const ue of off) {
    plot.circle(centres[ue], 0.75 * radius);
    hollow(plot);
  }
}

function paintAps(plot, view, centres, radius) {
  function triangle([x, y]) {
    plot.trace([x, y - 1.3 * radius], [x + 1.2 * radius, y + 0.8 * radius], [x - 1.2 * radius, y + 0.8 * radius]);
    plot.context.closePath();
  }
  const [down, cutOff] = [new Set(view.down), new Set(cutOffAps(view))];
  plot.pen("ap");
  for (const centre of centres.filter((_, ap) => !down.has(ap) && !cutOff.has(ap))) {
    triangle(centre);
    plot.context.fill();
  }
  plot.pen("red", 1.4);
  for (const ap of [...down, ...cutOff]) {
    triangle(centres[ap]);
    hollow(plot);
  }
  plot.pen("red");
  for (const [x, y] of [...cutOff].map((ap) => centres[ap])) {
    plot.trace([x, y - 1.3 * radius], [x, y + 0.8 * radius], [x - 1.2 * radius, y + 0.8 * radius]);
    plot.context.fill();
  }
}
