// What a run with data says about it in words.

import { bitRate, duration, number } from "./format.js";

export function dataFacts({ split, modulation, quantiser, bits, combiner, precoder_age_ms }, direction) {
  const [least, most] = [Math.min, Math.max].map((pick) => pick(...[bits].flat()));
  const width = least === most ? least : `${least}- to ${most}`;
  const samples = quantiser === "none" ? "no quantiser" : `${width}-bit ${quantiser}`;
  if (direction === "uplink") return [`split ${split}`, modulation, samples, combiner].join(" · ");
  const payload = split === "local" ? "the UEs' bits" : samples;
  return [`split ${split}`, modulation, payload, combiner, `precoder age ${duration(precoder_age_ms)}`].join(" · ");
}

// As in the printed summary: QAM that is far from its limit keeps over nine tenths of what Gaussian symbols carry.
const LEAST_UNCAPPED_SHARE = 0.8;

/** Empty unless the constellation decides the throughput. */
export function capNote(throughput_mbps, shannon_mbps) {
  return throughput_mbps < LEAST_UNCAPPED_SHARE * shannon_mbps ? `QAM limits it: ${bitRate(1e6 * shannon_mbps)} without` : "";
}

/** Why the throughput is 0 in some or all rounds of a run. Empty if training leaves room in each. */
export function fullBlockNote({ series }) {
  const blocks = series.block_symbols;
  const full = blocks.filter((symbols, index) => symbols !== null && series.metrics.training_symbols[index] >= symbols);
  if (!full.length) return "";
  return `Training fills the block of ${number(full.at(-1))} symbols${full.length < blocks.length ? " in some rounds" : ""}`;
}
