// Keeps a run's status and metrics up to date: all of it sampled, or the newest rounds of a live one in full.

import { get, runPath } from "./api.js";

const LIVE_ROUNDS = 300;
const POLL_MS = { live: 60, paused: 400, batch: 700 };

/** Whether a run is there to be watched and changed, and not only computed as fast as can be. */
export const isLive = ({ status, realtime, paused, rounds_wanted }) =>
  status === "running" && (realtime || paused || rounds_wanted === null);

export function pollMs(series) {
  if (series.status !== "running") return Infinity;
  if (series.paused) return POLL_MS.paused;
  return series.realtime ? POLL_MS.live : POLL_MS.batch;
}

/** `newer`, with the rounds of `older` that come before its own and are still among the newest. */
function joined(older, newer) {
  const first = Math.max(newer.first_round, newer.rounds_done - LIVE_ROUNDS);
  const stop = newer.rounds[0] ?? newer.rounds_done;
  const kept = older.rounds.flatMap((round, index) => (round >= first && round < stop ? [index] : []));
  const extended = (before, after) => [...kept.map((index) => before?.[index] ?? null), ...after];
  const metrics = Object.entries(newer.metrics).map(([name, values]) => [name, extended(older.metrics[name], values)]);
  return {
    ...newer,
    rounds: extended(older.rounds, newer.rounds),
    block_symbols: extended(older.block_symbols, newer.block_symbols),
    metrics: Object.fromEntries(metrics),
  };
}

/** `known` is what the last call gave, if there was one. */
export async function loadSeries(id, known) {
  const path = runPath(id, "view/series");
  const newest = (fromRound) => get(`${path}?newest=${LIVE_ROUNDS}&from_round=${fromRound}`);
  if (known && isLive(known)) {
    const newer = await newest(known.rounds_done);
    if (isLive(newer)) return joined(known, newer);
  }
  const whole = await get(path);
  return isLive(whole) ? newest(0) : whole;
}
