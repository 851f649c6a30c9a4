// The figures of the shown round. Where what happened differs from the plan, a tile shows both.

import { capNote } from "./data.js";
import { keyOf, partOf } from "./directions.js";
import { byId, element } from "./dom.js";
import { bitRate, counted, decibels, number, ratio, scientific, shortened, ueName } from "./format.js";
import { cutOffAps, missesOf } from "./fronthaul.js";
import { milliwatts } from "./powers.js";

const LONGEST_NAME = 12;

/** A `remark` goes below the value, and turns the tile amber. */
function remarked(name, value, remark) {
  const note = remark ? [element("dd", { class: "muted" }, remark)] : [];
  return element("div", remark ? { class: "differs" } : {}, element("dt", {}, name), element("dd", {}, value), ...note);
}

/** `other` is shown below the value, with its `meaning`, if it reads differently. */
const tile = (name, value, other = value, meaning = "") => remarked(name, value, other !== value && `${other} ${meaning}`);

function rateTile(name, metrics, direction) {
  const [mean, low] = ["avg", "p5"].map((statistic) => number(metrics[`se_${direction}_${statistic}`]));
  return noted(tile(`${name} (bit/s/Hz)`, mean), `5th percentile ${low}`);
}

function noted(node, note) {
  node.append(element("dd", { class: "muted" }, note));
  return node;
}

/** The weakest UE of each direction: by the rates, or without them by the data. */
function weakestTile(setup, { powers, metrics }) {
  const name = ({ weakest }) => shortened(ueName(setup, weakest), LONGEST_NAME);
  const throughput = (direction) => metrics[keyOf(direction, "throughput_min_mbps")];
  if (!powers.downlink || powers.weakest === null) {
    const [direction, of] = powers.downlink ? ["downlink", powers.downlink] : ["uplink", powers];
    return noted(tile("Weakest UE", bitRate(1e6 * throughput(direction))), name(of));
  }
  const rate = (way, of) => `${number(powers.se ? metrics[`se_${way}link_min`] : throughput(`${way}link`))} ${way}, ${name(of)}`;
  return noted(tile(`Weakest UE (${powers.se ? "bit/s/Hz" : "Mbit/s"})`, rate("up", powers)), rate("down", powers.downlink));
}

/** What the UEs and the APs really sent, as the mean of those that did. */
function powerTiles({ powers, metrics }) {
  const tiles = [];
  if (powers.tx_power_mw) {
    const stale = metrics.stale_powers > 0 && `${counted(metrics.stale_powers, "UE")} stale`;
    tiles.push(remarked("Mean UE power", milliwatts(metrics.tx_power_avg_mw), stale));
  }
  if (powers.downlink?.sent_mw) {
    const sent = powers.downlink.sent_mw.filter(Boolean);
    const meanMw = sent.length ? sent.reduce((sum, mw) => sum + mw) / sent.length : null;
    tiles.push(noted(tile("Mean AP power", milliwatts(meanMw)), `limit ${milliwatts(powers.downlink.limit_mw)}`));
  }
  return tiles;
}

export function drawTiles(setup, view) {
  const { metrics, down, ues_down, stray } = view;
  const cutOff = cutOffAps(view).length;
  const alsoOut = [cutOff && `${number(cutOff)} cut off`, ues_down.length && `${counted(ues_down.length, "UE")} off`];
  const hasRates = "se_uplink_avg" in metrics;
  const working = (name, metric) => tile(name, number(metrics[`working_${metric}`]), number(metrics[metric]), "planned");
  byId("figures").replaceChildren(
    tile("MSE", scientific(metrics.mse), scientific(metrics.mse_planned), "all planned"),
    tile("MSE in theory", scientific(metrics.mse_theory)),
    working("Links", "links"),
    working("APs per UE", "connectivity_avg"),
    working("Unserved UEs", "unserved_ues"),
    tile("Offset bits per UE", number(metrics.control_bits_per_ue)),
    tile("Stray pilots", number(stray.ap.length)),
    remarked("APs down", number(down.length), alsoOut.filter(Boolean).join(", ")),
    ...(hasRates ? [rateTile("Uplink", metrics, "uplink"), rateTile("Downlink", metrics, "downlink")] : []),
    ...(view.powers ? [weakestTile(setup, view), ...powerTiles(view)] : []),
  );
}

export function drawDataTiles({ data, metrics }, direction) {
  const of = (name) => metrics[keyOf(direction, name)];
  const misses = missesOf(direction).map(([key, fate]) => [`Packets ${fate}`, of(key)]);
  const packets = misses.reduce((sum, [, count]) => sum + count, of("packets_on_time"));
  const missed = ([name, count]) => remarked(name, number(count), count > 0 && `${number((100 * count) / packets)} % of all`);
  const isFull = metrics.training_symbols >= data.block_symbols;
  const [unused, absent] = [of("packets_unused"), of("reports_missing")];
  const needsReports = direction === "downlink" && data.split !== "local";
  const throughputNote = isFull ? "training fills the block" : capNote(of("throughput_mbps"), of("shannon_mbps"));
  partOf(direction, "data-figures").replaceChildren(
    remarked("Throughput", bitRate(1e6 * of("throughput_mbps")), throughputNote),
    remarked("BER", ratio(of("ber")), of("ber") === null && "no UE holds a grant"),
    tile("Median SINR", decibels(of("sinr_db"))),
    tile("Offered rate", bitRate(of("data_offered_bps"))),
    remarked("Packets on time", number(of("packets_on_time")), unused > 0 && `${number(unused)} unused: no report`),
    ...misses.map(missed),
    ...(needsReports ? [remarked("Reports missing", number(absent), absent > 0 && "their APs are left out")] : []),
  );
}
