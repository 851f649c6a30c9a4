// The fronthaul on the map: its links by load, its switches and the CPU.

import { COLOURS } from "./theme.js";

const SHARED = "shared";
const REACH_PX = 5;
// Lines also grow wider with the load, for those who cannot tell the colours apart.
const LOADS = [
  { upTo: 0.5, colour: "load-low", width: 1.5, name: "≤50 %" },
  { upTo: 0.8, colour: "load-medium", width: 2, name: "≤80" },
  { upTo: 1, colour: "load-high", width: 2.6, name: "≤100" },
  { upTo: Infinity, colour: "load-over", width: 3.4, name: "over" },
];
const UNLIMITED = { colour: "muted", width: 1.2, name: "no limit" };
const DOWN = { colour: "ink", width: 1.5, dashes: [5, 4] };
// From an AP to the shared link on which it sits.
const TAP = { colour: "muted", width: 0.8, dashes: [1, 3] };

export const WIRES_KEY = [...LOADS, UNLIMITED].map(({ colour, name }) => ["━", colour, name]);

/** 3 for "ap3". Null for a switch or the CPU. */
export const apOf = (node) => (/^ap(0|[1-9]\d{0,8})$/.test(node) ? Number(node.slice(2)) : null);

/** The link on which an AP sends. */
export const linkOfAp = ({ links }, ap) => links.find(({ node }) => node === `ap${ap}`)?.node ?? SHARED;

function styleOf({ down, rate_mbps, load }) {
  if (down) return DOWN;
  return rate_mbps === null ? UNLIMITED : LOADS.find(({ upTo }) => load <= upTo);
}

/** In pixels: the `lines` as { node, ends, style }, the middles of the `cuts`, and `cpu` and `switches` as { node, centre }. */
export function wiresOf(plot, { links, places_m }, apCentres) {
  const hubs = places_m.map(([node, x_m, y_m]) => ({ node, centre: [plot.x.pixel(x_m), plot.y.pixel(y_m)] }));
  const centres = new Map([...apCentres.map((centre, ap) => [`ap${ap}`, centre]), ...hubs.map(({ node, centre }) => [node, centre])]);
  const linked = new Set(links.map(({ node }) => node));
  const taps = apCentres.filter((_, ap) => !linked.has(`ap${ap}`)).map((centre) => ({ ends: [centre, centres.get(SHARED)], style: TAP }));
  const lines = links.map((link) => ({ node: link.node, ends: [centres.get(link.node), centres.get(link.to)], style: styleOf(link) }));
  const cuts = lines.filter(({ style }) => style === DOWN).map(middleOf);
  return { taps, lines, cuts, cpu: hubs.at(-1), switches: hubs.slice(0, -1) };
}

export const middleOf = ({ ends: [from, to] }) => from.map((value, axis) => (value + to[axis]) / 2);

function distanceTo({ ends: [[x0, y0], [x1, y1]] }, [x, y]) {
  const [dx, dy] = [x1 - x0, y1 - y0];
  const share = Math.min(Math.max(((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy || 1), 0), 1);
  return Math.hypot(x - x0 - share * dx, y - y0 - share * dy);
}

/** The name of the nearest link within reach, or null. */
export function linkAt({ lines, cpu }, pixel) {
  // All links meet at the CPU, so a click there means none of them.
  if (distanceTo({ ends: [cpu.centre, cpu.centre] }, pixel) < 2 * REACH_PX) return null;
  let [nearest, reachPx] = [null, REACH_PX];
  for (const line of lines) {
    if (distanceTo(line, pixel) < reachPx) [nearest, reachPx] = [line.node, distanceTo(line, pixel)];
  }
  return nearest;
}

/** Their widths shrink by `scale` in a large network. */
export function paintWires(plot, { taps, lines }, chosen, scale) {
  for (const { ends } of lines.filter(({ node }) => node === chosen)) {
    plot.pen("ap", 9);
    plot.faded(0.3, () => plot.line(...ends));
  }
  for (const { ends, style } of [...taps, ...lines.toSorted((a, b) => a.style.width - b.style.width)]) {
    plot.pen(style.colour, scale * style.width, style.dashes);
    plot.line(...ends);
  }
}

/** `radius` is that of an AP. A link that is down gets a sign at its middle. */
export function paintHubs(plot, { cuts, cpu, switches }, radius) {
  const { context } = plot;
  for (const hub of [...switches, cpu]) {
    const [x, y] = hub.centre;
    const size = hub === cpu ? Math.max(1.2 * radius, 6) : 1.4 * radius;
    plot.pen("paper", 1.5);
    if (hub === cpu) plot.trace([x - size, y - size], [x + size, y - size], [x + size, y + size], [x - size, y + size]);
    else plot.trace([x, y - size], [x + size, y], [x, y + size], [x - size, y]);
    context.closePath();
    context.stroke();
    context.fillStyle = COLOURS.ink;
    context.fill();
  }
  for (const [x, y] of cuts) {
    plot.pen("red");
    plot.circle([x, y], radius + 1);
    context.fill();
    plot.box("paper", x - 0.7 * radius, y - 1, 1.4 * radius, 2);
  }
}
