// Keys to the colours of the plots.

import { element } from "./dom.js";

/** `colour` is the name of a variable in style.css, so the swatch follows the theme by itself. */
export function swatch(symbol, colour) {
  const node = element("span", { class: "swatch", "aria-hidden": true }, `${symbol} `);
  node.style.color = `var(--${colour})`;
  return node;
}

/** Fills a list from [symbol, colour, name], unless it shows these already. */
export function setLegend(list, entries) {
  const key = JSON.stringify(entries);
  if (list.dataset.key === key) return;
  list.dataset.key = key;
  list.replaceChildren(...entries.map(([symbol, colour, name]) => element("li", {}, swatch(symbol, colour), name)));
}
