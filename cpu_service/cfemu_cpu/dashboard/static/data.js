// What a run with uplink data says about it in words.

import { number } from "./format.js";

export function dataFacts({ settings, data }) {
  const quantiser = settings["data.quantiser"];
  return [
    `split ${settings["data.split"]}`,
    settings["data.modulation"],
    quantiser === "none" ? "no quantiser" : `${settings["data.bits"]}-bit ${quantiser}`,
    data.combiner,
  ].join(" · ");
}

export const fillsBlock = ({ data }, trainingSymbols) => data !== null && trainingSymbols >= data.block_symbols;

/** Why the throughput is 0 in some or all rounds of a run. Empty if training leaves room in each. */
export function fullBlockNote({ setup, series }) {
  const full = (series.metrics.training_symbols ?? []).map((symbols) => fillsBlock(setup, symbols));
  if (!full.includes(true)) return "";
  return `Training fills the block of ${number(setup.data.block_symbols)} symbols${full.includes(false) ? " in some rounds" : ""}`;
}
