// A table of runs side by side.

import { runColour } from "./charts.js";
import { fullBlockNote } from "./data.js";
import { DIRECTIONS, hasDownlink, keyOf, titled } from "./directions.js";
import { byId, element } from "./dom.js";
import { bitRate, number, ratio, runNames, scientific } from "./format.js";
import { swatch } from "./legend.js";

const MEANS = {
  mse: "MSE",
  mse_theory: "MSE in theory",
  mse_planned: "MSE over all planned links",
  connectivity_avg: "APs per UE",
  working_connectivity_avg: "APs per UE, working",
  connectivity_p5: "APs per UE, 5th percentile",
  jain: "Jain's fairness index",
  unserved_ues: "Unserved UEs",
  working_unserved_ues: "UEs without a working link",
  control_bits_per_ue: "Offset bits per UE",
  training_symbols: "Training symbols",
  se_uplink_avg: "Uplink SE (bit/s/Hz)",
  se_uplink_p5_pooled: "Uplink SE, pooled 5th percentile",
  se_uplink_min: "Uplink SE of the weakest UE",
  se_downlink_avg: "Downlink SE (bit/s/Hz)",
  se_downlink_p5_pooled: "Downlink SE, pooled 5th percentile",
  se_downlink_min: "Downlink SE of the weakest UE",
  tx_power_avg_mw: "Mean UE power (mW)",
  power_bits: "Power bits",
  stale_powers: "UEs with a stale power",
};
// In each direction, by the uplink's names.
const DATA_MEANS = {
  throughput_mbps: "Throughput (Mbit/s)",
  throughput_min_mbps: "Of the weakest UE (Mbit/s)",
  shannon_mbps: "With Gaussian symbols (Mbit/s)",
  ues_capped: "UEs at the QAM's limit",
  ber: "BER",
  sinr_db: "Median SINR (dB)",
  data_offered_bps: "Offered rate",
  packets_on_time: "Packets on time",
  packets_late: "Packets late",
  packets_lost: "Packets lost",
  packets_early: "Packets early",
  packet_delay_max_ms: "Longest delay (ms)",
  fronthaul_load_max: "Load of the busiest link",
};
const LAST_MEANS = { downlink_reports_missing: "Reports missing for the precoders", aps_cut_off: "APs cut off" };
const FORMATS = { mse: scientific, mse_theory: scientific, mse_planned: scientific, ber: ratio, data_offered_bps: bitRate };

/** The table's means as { key, name, kind }. The `kind` of a downlink metric is its key in the uplink. */
function meansOf(runs) {
  const isNamed = runs.some(({ setup }) => hasDownlink(setup.data));
  const plain = (means) => Object.entries(means).map(([key, name]) => ({ key, name, kind: key }));
  const data = (direction) => plain(DATA_MEANS).map(({ kind, name }) => ({ key: keyOf(direction, kind), name: titled(name, direction, isNamed), kind }));
  return [...plain(MEANS), ...DIRECTIONS.flatMap(data), ...plain(LAST_MEANS)].filter(({ key }) => runs.some(({ series }) => key in series.summary));
}

function mean({ key, kind }, run) {
  const note = kind === "throughput_mbps" && key in run.series.summary ? fullBlockNote(run) : "";
  return (FORMATS[kind] ?? number)(run.series.summary[key]) + (note && ` (${note.toLowerCase()})`);
}

const heading = (name, index) => element("th", { scope: "col" }, swatch("■", runColour(index)), name);

const line = (name, cells) =>
  element("tr", {}, element("th", { scope: "row" }, name), ...cells.map((cell) => element("td", {}, cell)));

export function drawComparison(runs) {
  byId("comparison").hidden = runs.length < 2;
  if (runs.length < 2) return;
  const settings = [...new Set(runs.flatMap(({ setup }) => Object.keys(setup.settings)))]
    .map((key) => [key, runs.map(({ setup }) => String(setup.settings[key] ?? "–"))])
    .filter(([, values]) => new Set(values).size > 1)
    .map(([key, values]) => line(element("code", {}, key), values));
  const eventCounts = runs.map(({ series }) => series.events.length + series.events_left_out);
  if (eventCounts.some(Boolean)) settings.push(line("Events", eventCounts.map(number)));
  const means = meansOf(runs).map((metric) => line(metric.name, runs.map((run) => mean(metric, run))));
  const head = element("thead", {}, element("tr", {}, element("td"), ...runNames(runs).map(heading)));
  byId("comparison").querySelector("table").replaceChildren(head, element("tbody", {}, ...settings, ...means));
}
