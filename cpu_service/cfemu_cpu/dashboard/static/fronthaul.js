// The fronthaul's card: the round's packets and why they missed their window, and the chosen link and AP.

import { byId, element, setText } from "./dom.js";
import { apName, bitRate, counted, duration, number, percent } from "./format.js";
import { swatch } from "./legend.js";

const FATES = [["packets_on_time", "on time", "ue"], ["packets_late", "late", "amber"], ["packets_lost", "lost", "red"]];
export const CAUSES = ["outage", "loss", "propagation", "queue", "jitter"];

const select = byId("link");

/** The APs that are up, and have no way to the CPU. */
export const cutOffAps = ({ fronthaul, down }) => fronthaul?.aps.flatMap(({ ap, cut_off }) => (cut_off && !down.includes(ap) ? [ap] : [])) ?? [];

export function linkFacts({ links }, name) {
  const { to, down, load, offered_mbps, rate_mbps, queue_max_ms, dropped } = links.find(({ node }) => node === name);
  const use = rate_mbps === null ? `${bitRate(1e6 * offered_mbps)}, no limit` : `load ${percent(load)} of ${bitRate(1e6 * rate_mbps)}`;
  return `to ${to}: ${down ? "down" : use}, queue ${duration(queue_max_ms)}, ${number(dropped)}\u00a0dropped`;
}

/** What became of an AP's packets. Empty if there is nothing to tell. */
export function apFacts({ fronthaul, down }, ap) {
  const row = fronthaul?.aps[ap];
  if (down.includes(ap)) return "down";
  const cutOff = row?.cut_off && `cut off${row.link ? ` at ${row.link}` : ""}`;
  if (row?.packets_on_time === undefined) return cutOff || "";
  const fates = FATES.filter(([key]) => row[key]).map(([key, name]) => `${number(row[key])} ${name}`);
  const delay = row.delay_max_ms !== null && `longest delay ${duration(row.delay_max_ms)}`;
  return [fates.join(", ") || "no packets", delay, cutOff || (row.cause && `${row.cause} at ${row.link}`)].filter(Boolean).join("; ");
}

function limitText({ bottleneck }) {
  if (!bottleneck) return "No packet of this run has missed its window.";
  const { cause, link, links } = bottleneck;
  return `Limit of the run: ${cause} at ${link}${links > 1 ? ` and ${counted(links - 1, "more link")}` : ""}`;
}

function drawPackets({ series }, view) {
  const counts = FATES.map(([key]) => view.fronthaul.aps.reduce((sum, row) => sum + row[key], 0));
  const total = counts.reduce((sum, count) => sum + count);
  const item = (name, value, isMarked, ...key) => element("li", isMarked ? { class: "marked" } : {}, ...key, `${name} `, element("strong", {}, value));
  const cutOff = cutOffAps(view).length;
  byId("fates").replaceChildren(
    ...FATES.map(([, name, colour], index) => item(name, number(counts[index]), index && counts[index], swatch("■", colour))),
    ...(cutOff ? [item("APs cut off", number(cutOff), true)] : []),
  );
  [...byId("fate-bar").children].forEach((part, index) => (part.style.width = `${(100 * counts[index]) / (total || 1)}%`));
  const shares = CAUSES.map((cause) => view.metrics[`missed_by_${cause}`]);
  byId("causes").replaceChildren(...CAUSES.map((cause, index) => item(cause, percent(shares[index]), shares[index])));
  setText(byId("limit"), limitText(series));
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
  byId("packets").hidden = !("missed_by_queue" in view.metrics);
  if (!byId("packets").hidden) drawPackets(run, view);
  const facts = apFacts(view, ap);
  setText(byId("link-facts"), linkFacts(view.fronthaul, select.value));
  setText(byId("ap-facts"), `${apName(run.setup, ap)}: ${facts || "has a way to the CPU"}`);
}
