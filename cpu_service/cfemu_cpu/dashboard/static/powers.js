// What the page says of the powers and of the weakest UE. A round without rates or data has no `powers`.
// With data that only go down, the uplink's `tx_power_mw` and `weakest` are null.

import { number, ratio } from "./format.js";

// A UE's dot shrinks over so many dB below the limit, down to this share of its radius.
const RANGE_DB = 30;
const LEAST_SIZE = 0.4;

export const milliwatts = (mw) => (mw == null ? "–" : `${ratio(mw)} mW`);

export function dotSize({ powers }, ue) {
  const backoffDb = powers?.tx_power_mw ? 10 * Math.log10(powers.limit_mw / powers.tx_power_mw[ue]) : 0;
  return 1 - (1 - LEAST_SIZE) * Math.min(backoffDb / RANGE_DB, 1);
}

/** The weakest UEs of the round as [ue, label]: one, or one for each direction. */
export function weakestUes({ powers }) {
  if (!powers) return [];
  const [up, down] = [powers.weakest ?? powers.downlink.weakest, powers.downlink?.weakest ?? powers.weakest];
  return up === down ? [[up, "weakest"]] : [[up, "weakest, uplink"], [down, "weakest, downlink"]];
}

export function uePowerFacts({ powers }, ue) {
  if (!powers?.tx_power_mw) return [];
  const sent = powers.tx_power_mw[ue] ? `data at ${milliwatts(powers.tx_power_mw[ue])}` : "sends no data";
  return powers.se ? [sent, `uplink ${number(powers.se[ue])} and downlink ${number(powers.downlink.se[ue])} bit/s/Hz`] : [sent];
}

export function apPowerFacts({ powers }, ap) {
  const downlink = powers?.downlink;
  if (!downlink) return "";
  const spent = `spends ${ratio(downlink.ap_power_mw[ap])} of ${milliwatts(downlink.limit_mw)}`;
  return downlink.sent_mw ? `${spent} in the mean, and sent ${milliwatts(downlink.sent_mw[ap])} in this round` : spent;
}
