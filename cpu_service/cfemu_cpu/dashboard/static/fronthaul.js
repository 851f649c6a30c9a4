// The fronthaul's card: the round's packets and why they missed their window, and the chosen link and AP.

import { directionsOf, hasDownlink, keyOf, partOf, titled } from "./directions.js";
import { byId, element, setText } from "./dom.js";
import { apName, bitRate, counted, duration, number, percent } from "./format.js";
import { swatch } from "./legend.js";

const CAUSES = ["outage", "loss", "propagation", "queue", "jitter"];
const MISSES = [["packets_late", "late", "amber"], ["packets_lost", "lost", "red"]];

// Only on the way down can a packet be early. A fate is [the uplink's key, name, colour].
export const causesOf = (direction) => (direction === "uplink" ? CAUSES : [...CAUSES, "early"]);
export const missesOf = (direction) => (direction === "uplink" ? MISSES : [...MISSES, ["packets_early", "early", "event"]]);
export const fatesOf = (direction) => [["packets_on_time", "on time", "ue"], ...missesOf(direction)];

const select = byId("link");

/** The APs that are up, and have no way to the CPU. */
export const cutOffAps = ({ fronthaul, down }) => fronthaul?.aps.flatMap(({ ap, cut_off }) => (cut_off && !down.includes(ap) ? [ap] : [])) ?? [];

/** With downlink data it has the figures of each direction, and else the larger ones. */
export function linkFacts({ fronthaul, data }, name) {
  const link = fronthaul.links.find(({ node }) => node === name);
  const figure = (key, format) => (hasDownlink(data) ? `${format(link[`up_${key}`])} up and ${format(link[`down_${key}`])} down` : format(link[key]));
  const rate = (mbps) => bitRate(1e6 * mbps);
  const use = link.rate_mbps === null ? `${figure("offered_mbps", rate)}, no limit` : `load ${figure("load", percent)} of ${rate(link.rate_mbps)}`;
  return `to ${link.to}: ${link.down ? "down" : use}, queue ${figure("queue_max_ms", duration)}, ${number(link.dropped)}\u00a0dropped`;
}

function packetFacts(row, direction, cutOff) {
  const of = (name) => row[keyOf(direction, name)];
  const fates = fatesOf(direction).filter(([key]) => of(key)).map(([key, name]) => `${number(of(key))} ${name}`);
  const delay = of("delay_max_ms") !== null && `longest delay ${duration(of("delay_max_ms"))}`;
  return [fates.join(", ") || "no packets", delay, cutOff || (of("cause") && `${of("cause")} at ${of("link")}`)].filter(Boolean).join("; ");
}

/** What became of an AP's packets, with a line for each direction. Empty if there is nothing to tell. */
export function apFacts({ fronthaul, down, data }, ap) {
  const row = fronthaul?.aps[ap];
  if (down.includes(ap)) return "down";
  const link = row?.link ?? row?.downlink_link;
  const cutOff = row?.cut_off && `cut off${link ? ` at ${link}` : ""}`;
  if (!row || !data) return cutOff || "";
  const line = (direction) => (hasDownlink(data) ? `${direction} ` : "") + packetFacts(row, direction, cutOff);
  return directionsOf(data).map(line).join("\n");
}

function limitText(bottleneck, packet) {
  if (!bottleneck) return `No ${packet} of this run has missed its window.`;
  const { cause, link, links } = bottleneck;
  return `Limit of the run: ${cause} at ${link}${links > 1 ? ` and ${counted(links - 1, "more link")}` : ""}`;
}

function stripe(share, colour) {
  const node = element("span");
  Object.assign(node.style, { width: `${100 * share}%`, background: `var(--${colour})` });
  return node;
}

function drawPackets({ series }, view, direction) {
  const [part, fates, isNamed] = [(id) => partOf(direction, id), fatesOf(direction), hasDownlink(view.data)];
  const counts = fates.map(([key]) => view.fronthaul.aps.reduce((sum, row) => sum + row[keyOf(direction, key)], 0));
  const total = counts.reduce((sum, count) => sum + count);
  const item = (name, value, isMarked, ...key) => element("li", isMarked ? { class: "marked" } : {}, ...key, `${name} `, element("strong", {}, value));
  const cutOff = cutOffAps(view).length;
  setText(part("packets-title"), titled("Packets", direction, isNamed));
  part("fates").replaceChildren(
    ...fates.map(([, name, colour], index) => item(name, number(counts[index]), index && counts[index], swatch("■", colour))),
    ...(cutOff ? [item("APs cut off", number(cutOff), true)] : []),
  );
  part("fate-bar").replaceChildren(...fates.map(([, , colour], index) => stripe(counts[index] / (total || 1), colour)));
  const shares = causesOf(direction).map((cause) => [cause, view.metrics[keyOf(direction, `missed_by_${cause}`)]]);
  part("causes").replaceChildren(...shares.map(([cause, share]) => item(cause, percent(share), share)));
  setText(part("limit"), limitText(series[keyOf(direction, "bottleneck")], isNamed ? `${direction} packet` : "packet"));
}

/** Lists the round's links, those of the switches first. `wanted` stays chosen if the round has it. */
export function listLinks({ links, places_m }, wanted) {
  const names = [...new Set([...places_m.slice(0, -1).map(([node]) => node), ...links.map(({ node }) => node)])];
  // Left alone if it is the same, so that an open list stays open during playback.
  if (select.dataset.names !== JSON.stringify(names)) {
    select.dataset.names = JSON.stringify(names);
    select.replaceChildren(...names.map((name) => new Option(name, name)));
  }
  select.selectedIndex = Math.max(names.indexOf(wanted), 0);
}

export function drawFronthaul(run, view, ap) {
  for (const direction of directionsOf(view.data)) drawPackets(run, view, direction);
  const facts = apFacts(view, ap);
  setText(byId("link-facts"), linkFacts(view, select.value));
  setText(byId("ap-facts"), `${apName(run.setup, ap)}: ${facts || "has a way to the CPU"}`);
}
