// The figures of the shown round. Where what happened differs from the plan, a tile shows both.

import { capNote } from "./data.js";
import { byId, element } from "./dom.js";
import { bitRate, counted, decibels, number, ratio, scientific, shortened, ueName } from "./format.js";
import { cutOffAps } from "./fronthaul.js";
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

/** The weakest UE of each direction, or without rates that of the data, and what the UEs really sent. */
function powerTiles(setup, { powers, metrics }) {
  const name = ({ weakest }) => shortened(ueName(setup, weakest), LONGEST_NAME);
  const rate = (way, of) => `${number(metrics[`se_${way}link_min`])} ${way}, ${name(of)}`;
  const rates = powers.downlink
    ? noted(tile("Weakest UE (bit/s/Hz)", rate("up", powers)), rate("down", powers.downlink))
    : noted(tile("Weakest UE", bitRate(1e6 * metrics.throughput_min_mbps)), name(powers));
  const stale = metrics.stale_powers > 0 && `${counted(metrics.stale_powers, "UE")} stale`;
  return [rates, remarked("Mean UE power", milliwatts(metrics.tx_power_avg_mw), stale)];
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
    ...(view.powers ? powerTiles(setup, view) : []),
  );
}

export function drawDataTiles({ data, metrics }) {
  const packets = metrics.packets_on_time + metrics.packets_late + metrics.packets_lost;
  const missed = (name, count) => remarked(name, number(count), count > 0 && `${number((100 * count) / packets)} % of all`);
  const isFull = metrics.training_symbols >= data.block_symbols;
  const unused = metrics.packets_unused;
  byId("data-figures").replaceChildren(
    remarked("Throughput", bitRate(1e6 * metrics.throughput_mbps), isFull ? "training fills the block" : capNote(metrics)),
    remarked("BER", ratio(metrics.ber), metrics.ber === null && "no UE holds a grant"),
    tile("Median SINR", decibels(metrics.sinr_db)),
    tile("Offered rate", bitRate(metrics.data_offered_bps)),
    remarked("Packets on time", number(metrics.packets_on_time), unused > 0 && `${number(unused)} unused: no report`),
    missed("Packets late", metrics.packets_late),
    missed("Packets lost", metrics.packets_lost),
  );
}
