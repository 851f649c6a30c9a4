// What a run with uplink data says about it in words.

import { number } from "./format.js";

export function dataFacts({ split, modulation, quantiser, bits, combiner }) {
  return [`split ${split}`, modulation, quantiser === "none" ? "no quantiser" : `${bits}-bit ${quantiser}`, combiner].join(" · ");
}

/** Why the throughput is 0 in some or all rounds of a run. Empty if training leaves room in each. */
export function fullBlockNote({ series }) {
  const blocks = series.block_symbols;
  const full = blocks.filter((symbols, index) => symbols !== null && series.metrics.training_symbols[index] >= symbols);
  if (!full.length) return "";
  return `Training fills the block of ${number(full.at(-1))} symbols${full.length < blocks.length ? " in some rounds" : ""}`;
}
