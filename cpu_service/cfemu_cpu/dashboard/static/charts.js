// Metrics over the rounds, of the open run and of those compared with it.

import { Chart } from "./chart.js";
import { DIRECTIONS, directionsOf, hasDownlink, keyOf, titled } from "./directions.js";
import { byId } from "./dom.js";
import { marksOf } from "./events.js";
import { runNames } from "./format.js";
import { causesOf, fatesOf } from "./fronthaul.js";
import { setLegend } from "./legend.js";
import { isLive } from "./series.js";
import { SERIES_COLOURS } from "./theme.js";

/** The charts of the data in one direction. Their lines are given by the uplink's names. */
function dataKinds(direction) {
  const kinds = [
    { title: "Throughput", unit: "Mbit/s", lines: [["throughput_mbps", "all UEs"]], leads: true },
    { title: "Weakest UE's data", unit: "Mbit/s", lines: [["throughput_min_mbps", "throughput"]] },
    { title: "Bit errors", unit: "BER", lines: [["ber", "uncoded, mean of the UEs"]], mayBeLog: true },
    { title: "Offered rate", unit: "bit/s", lines: [["data_offered_bps", "all APs"]] },
    { title: "Data packets", unit: "Packets", lines: fatesOf(direction) },
    { title: "Causes of missed windows", unit: "Share of packets", lines: causesOf(direction).map((cause) => [`missed_by_${cause}`, cause]) },
    { title: "Fronthaul load", unit: "Offered / rate", lines: [["fronthaul_load_max", "busiest link"]] },
  ];
  return kinds.map((kind) => ({ ...kind, direction, lines: Object.fromEntries(kind.lines.map(([key, name]) => [keyOf(direction, key), name])) }));
}

// The first metric of a chart is drawn solid, the others dashed and dotted. It is shown if a run has that metric,
// and any that it `needs` is ever above 0.
const KINDS = [
  { title: "Channel estimation", unit: "MSE", lines: { mse: "measured", mse_theory: "theory" }, mayBeLog: true },
  { title: "Connectivity", unit: "APs per UE", lines: { connectivity_avg: "mean", connectivity_p5: "5th percentile" } },
  { title: "Signalling", unit: "Bits per round", lines: { control_bits: "offsets", release_bits: "releases" } },
  { title: "Faults", unit: "Links", lines: { silent_links: "silent", stale_links: "stale", unreleased_links: "unreleased", unallocated_links: "unallocated" } },
  { title: "Uplink rate", unit: "bit/s/Hz", lines: { se_uplink_avg: "mean", se_uplink_p5: "5th percentile" } },
  { title: "Downlink rate", unit: "bit/s/Hz", lines: { se_downlink_avg: "mean", se_downlink_p5: "5th percentile" } },
  { title: "Weakest UE", unit: "bit/s/Hz", lines: { se_uplink_min: "uplink", se_downlink_min: "downlink" } },
  { title: "UE power", unit: "mW", lines: { tx_power_avg_mw: "mean, as sent" }, needs: "power_bits" },
  { title: "Stale powers", unit: "UEs", lines: { stale_powers: "not as planned" }, needs: "stale_powers" },
  ...DIRECTIONS.flatMap(dataKinds),
  { title: "Median SINR", unit: "dB", lines: { downlink_sinr_db: "downlink" } },
  { title: "Missing reports", unit: "APs", lines: { downlink_reports_missing: "left out of the precoders" }, needs: "downlink_reports_missing" },
];
// Drawn beside another metric, where that alone would make a broken network look whole.
const IF_DIFFERENT = { mse: ["mse_planned", "all planned links"], connectivity_avg: ["working_connectivity_avg", "working"] };
// Drawn beside another metric, unless it is always 0 or absent.
const IF_ANY = {
  packets_on_time: ["packets_unused", "on time, but unused"],
  control_bits: ["power_bits", "powers"],
  downlink_sinr_db: ["sinr_db", "uplink"],
};
const DASHES = [[], [6, 3], [2, 2], [8, 2, 2, 2], [12, 4], [8, 2, 2, 2, 2, 2]];
const DASH_SYMBOLS = ["──", "– –", "···", "–·–", "— —", "–··"];
// A live run's axis starts this long, or it would shrink in every round.
const LEAST_LIVE_ROUNDS = 50;

export const runColour = (index) => `series-${index % SERIES_COLOURS}`;

const charts = KINDS.map((kind) => new Chart(kind));
byId("charts").append(...charts.map((chart) => chart.card));

/** The chart's [metric, name], with those that these runs add to it. */
function metricsOf({ lines }, runs) {
  const differs = ({ series: { metrics } }, metric, twin) =>
    metrics[twin]?.some((value, index) => Math.abs(value - metrics[metric][index]) > 1e-9 * value);
  const twins = Object.entries(IF_DIFFERENT)
    .filter(([metric, [twin]]) => metric in lines && runs.some((run) => differs(run, metric, twin)))
    .map(([, line]) => line);
  const rare = Object.entries(IF_ANY)
    .filter(([metric, [other]]) => metric in lines && runs.some(({ series }) => series.summary[other]))
    .map(([, line]) => line);
  return [...Object.entries(lines), ...twins, ...rare];
}

/** Colour tells the metrics apart for one run, and the runs for several. */
function linesOf(metrics, runs, names) {
  const isOne = runs.length === 1;
  return runs.flatMap(({ series }, runIndex) =>
    metrics.map(([metric, name], index) => ({
      name: isOne ? name : `${names[runIndex]}, ${name}`,
      rounds: series.rounds,
      values: series.metrics[metric] ?? [],
      colour: runColour(isOne ? index : runIndex),
      dashes: DASHES[index],
    })),
  );
}

/** Only what has happened. */
function allMarks(runs) {
  const colour = (mark, index) => (runs.length > 1 ? runColour(index) : mark.isFault ? "red" : "event");
  return runs
    .flatMap((run, index) => marksOf(run).map((mark) => ({ ...mark, colour: colour(mark, index) })))
    .filter((mark) => !mark.isPending)
    .sort((a, b) => a.round - b.round);
}

function roundAxis(runs, rounds) {
  const stride = Math.max(...runs.map(({ series }) => series.stride));
  const first = rounds[0];
  const least = runs.some(({ series }) => isLive(series) && series.realtime) ? LEAST_LIVE_ROUNDS : 0;
  const last = Math.max(first + least, ...runs.map(({ series }) => series.rounds_done - 1));
  const margin = Math.max(0.02 * (last - first), 0.4);
  return { title: stride > 1 ? `Round (1 in ${stride} shown)` : "Round", range: [first - margin, last + margin], whole: true };
}

/** The throughput of the open run goes beside its map, where a change and its answer are seen together. */
function place(chart, index, open) {
  const leads = KINDS[index].leads && directionsOf(open?.setup.data).includes(KINDS[index].direction) && open.series.view_stop > 0;
  const parent = byId(leads ? "lead-chart" : "charts");
  const next = charts.slice(index + 1).find(({ card }) => card.parentElement === parent);
  if (chart.card.parentElement !== parent) parent.insertBefore(chart.card, next?.card ?? null);
}

export function drawCharts(runs, open) {
  const rounds = [...new Set(runs.flatMap(({ series }) => series.rounds))].sort((a, b) => a - b);
  const names = runNames(runs);
  byId("run-legend").hidden = runs.length < 2;
  setLegend(byId("run-legend"), names.map((name, index) => ["■", runColour(index), name]));
  byId("charts").hidden = !rounds.length;
  if (!rounds.length) return;

  const common = { rounds, marks: allMarks(runs), xAxis: roundAxis(runs, rounds), subject: runs.map((run) => run.id).join() };
  const namesDirections = runs.some(({ setup }) => hasDownlink(setup.data));
  charts.forEach((chart, index) => {
    const metrics = metricsOf(KINDS[index], runs);
    const { title, direction, needs } = KINDS[index];
    chart.setTitle(titled(title, direction, direction === "downlink" || (direction && namesDirections)));
    chart.card.hidden = !runs.some(({ series }) => metrics[0][0] in series.metrics && (!needs || series.summary[needs] > 0));
    place(chart, index, open);
    if (chart.card.hidden) return;
    const keys = metrics.map(([, name], line) => [DASH_SYMBOLS[line], runs.length > 1 ? "ink" : runColour(line), name]);
    // Away from the other charts, the one beside the map needs its own key to the runs.
    if (runs.length > 1 && chart.card.parentElement.id === "lead-chart") keys.push(...names.map((name, run) => ["■", runColour(run), name]));
    chart.draw({ ...common, keys, lines: linesOf(metrics, runs, names) });
  });
}
