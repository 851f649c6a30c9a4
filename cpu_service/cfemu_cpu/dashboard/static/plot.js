// What all plots have in common.

import { element } from "./dom.js";

export const COLOURS = {
  ink: "#1c2733",
  muted: "#566574",
  grid: "#e9edf2",
  link: "#b3c0cd",
  ap: "#0b6bb0",
  ue: "#12a074",
  warn: "#e09a00",
  bad: "#d81f36",
};

export const MARGIN = { l: 54, r: 8, t: 4, b: 40 };

const CONFIG = { displayModeBar: false, responsive: true, showTips: false, doubleClick: "reset", showAxisRangeEntryBoxes: false };
const AXIS = { gridcolor: COLOURS.grid, linecolor: COLOURS.link, tickcolor: COLOURS.link, zeroline: false };

/** Plotly reads tags and entities in every label. */
export const literal = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export const axis = (text, more = {}) => ({ ...AXIS, title: { text, font: { size: 12 } }, ...more });

/** From [symbol, colour, name]. Plotly's own legend would resize the plot, and so draw it twice, in every round. */
export function legend(entries) {
  const items = entries.map(([symbol, colour, name]) => element("li", {}, swatch(symbol, colour), name));
  return element("ul", { class: "legend" }, ...items);
}

export function swatch(symbol, colour) {
  const node = element("span", { "aria-hidden": true }, `${symbol} `);
  node.style.color = colour;
  return node;
}

export function draw(node, traces, layout, config = {}) {
  const common = {
    font: { family: getComputedStyle(node).fontFamily, size: 11, color: COLOURS.muted },
    margin: { ...MARGIN, autoexpand: false },
    showlegend: false,
    hoverlabel: { bgcolor: "#fff", font: { color: COLOURS.ink }, namelength: -1 },
    hovermode: "closest",
  };
  return Plotly.react(node, traces, { ...common, ...layout }, { ...CONFIG, ...config });
}
