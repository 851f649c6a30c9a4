// Metrics over the rounds, of the open run and of those compared with it.

import { byId, element } from "./dom.js";
import { COLOURS, axis, draw, legend, literal } from "./plot.js";

// The first metric of a chart is drawn solid, the others dashed and dotted.
const CHARTS = [
  { title: "Channel estimation", unit: "MSE", lines: { mse: "measured", mse_theory: "theory" }, mayBeLog: true },
  { title: "Connectivity", unit: "APs per UE", lines: { connectivity_avg: "mean", connectivity_p5: "5th percentile" } },
  { title: "Signalling", unit: "Bits per round", lines: { control_bits: "offsets", release_bits: "releases" } },
  { title: "Faults", unit: "Links", lines: { silent_links: "silent", stale_links: "stale", unreleased_links: "unreleased", unallocated_links: "unallocated" } },
  { title: "Throughput", unit: "Mbit/s", lines: { throughput_mbps: "all UEs" }, ofData: true },
  { title: "Bit errors", unit: "BER", lines: { ber: "uncoded, mean of the UEs" }, mayBeLog: true, ofData: true },
  { title: "Offered rate", unit: "bit/s", lines: { data_offered_bps: "all APs" }, ticks: "~s", ofData: true },
  { title: "Data packets", unit: "Packets", lines: { packets_on_time: "on time", packets_late: "late", packets_lost: "lost" }, ofData: true },
];
// Drawn beside another metric, where that alone would make a broken network look whole.
const IF_DIFFERENT = { mse: ["mse_planned", "all planned links"], connectivity_avg: ["working_connectivity_avg", "working"] };
// Drawn beside another metric, if it is ever above 0.
const IF_ANY = { packets_on_time: ["packets_unused", "on time, but unused"] };
const DASHES = ["solid", "6px,3px", "2px,2px", "8px,2px,2px,2px"];
const DASH_SYMBOLS = ["──", "– –", "···", "–·–"];
// Okabe and Ito's colours, which people with any kind of colour blindness can tell apart.
const PALETTE = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];
const MOST_MARKED_ROUNDS = 20;

export const runColour = (index) => PALETTE[index % PALETTE.length];

function addCard({ title }) {
  const node = element("div", { class: "chart", role: "img", "aria-label": `${title} over the rounds` });
  byId("charts").append(element("section", { class: "card" }, element("h2", {}, title), legend([]), node));
  return node;
}

/** The chart, with the lines that these runs add to it. */
function withTwins(chart, runs) {
  const differs = ({ series: { metrics } }, metric, twin) =>
    metrics[twin]?.some((value, index) => Math.abs(value - metrics[metric][index]) > 1e-9 * value);
  const twins = Object.entries(IF_DIFFERENT)
    .filter(([metric, [twin]]) => metric in chart.lines && runs.some((run) => differs(run, metric, twin)))
    .map(([, line]) => line);
  const rare = Object.entries(IF_ANY)
    .filter(([metric, [other]]) => metric in chart.lines && runs.some(({ series }) => series.summary[other] > 0))
    .map(([, line]) => line);
  return { ...chart, lines: { ...chart.lines, ...Object.fromEntries([...twins, ...rare]) } };
}

/** Colour tells the metrics apart for one run, and the runs for several. */
function traces(chart, runs) {
  return runs.flatMap(({ series }, runIndex) =>
    Object.entries(chart.lines).map(([metric, name], index) => ({
      x: series.rounds,
      y: series.metrics[metric] ?? [],
      mode: series.rounds.length > MOST_MARKED_ROUNDS ? "lines" : "lines+markers",
      marker: { size: 6, symbol: index ? "circle-open" : "circle" },
      line: { color: runColour(runs.length > 1 ? runIndex : index), width: 1.6, dash: DASHES[index] },
      text: `${literal(series.label)}<br>${name}`,
      hoverinfo: "x+y+text",
    })),
  );
}

/** From 0, so that noise does not look like a trend; logarithmic once collisions dwarf the noise. */
function scale(chart, lines) {
  const values = lines.flatMap((line) => line.y).filter((value) => value !== null);
  const [low, high] = [Math.min(...values), Math.max(0, ...values)];
  if (chart.mayBeLog && low > 0 && high > 10 * low) return { type: "log", dtick: logTicks(high / low), tickformat: ".0e" };
  return { type: "linear", range: [-0.03, 1.1].map((share) => share * (high || 1)), tickformat: chart.ticks ?? (chart.mayBeLog ? ".1~e" : "") };
}

/** A range of under two decades may hold only one power of ten, so it also gets ticks at 2 and 5. */
function logTicks(ratio) {
  if (ratio < 100) return "D2";
  return ratio > 1e6 ? 2 : 1;
}

const nodes = CHARTS.map(addCard);

export function drawCharts(runs) {
  const rounds = Math.max(0, ...runs.map(({ series }) => series.rounds_done));
  byId("charts").hidden = !rounds;
  if (!rounds) return;
  const stride = Math.max(...runs.map(({ series }) => series.stride));
  const hasData = runs.some(({ setup }) => setup.data);
  CHARTS.map((chart) => withTwins(chart, runs)).forEach((chart, index) => {
    const card = nodes[index].parentElement;
    card.hidden = Boolean(chart.ofData) && !hasData;
    // A plot that is kept while hidden would come back at a wrong size.
    if (card.hidden) return Plotly.purge(nodes[index]);
    const lines = traces(chart, runs);
    const colour = (line) => (runs.length > 1 ? COLOURS.ink : runColour(line));
    const keys = Object.values(chart.lines).map((name, line) => [DASH_SYMBOLS[line], colour(line), name]);
    nodes[index].previousSibling.replaceWith(legend(keys));
    draw(nodes[index], lines, {
      xaxis: axis(stride > 1 ? `Round (1 in ${stride} shown)` : "Round", { dtick: rounds < 8 ? 1 : undefined }),
      yaxis: axis(chart.unit, scale(chart, lines)),
      uirevision: runs.map((run) => run.id).join(),
    });
  });
}
