// A run's events and real faults in words, for the marks on the charts and for the log.

import { byId, setItems, setText } from "./dom.js";
import { apName, counted, ueName } from "./format.js";
import { isLive } from "./series.js";

const PARTS = { fronthaul: " fronthaul", control: " control channel" };

function eventText(setup, { ap, ue, state, target, position_m, set }) {
  if (set) return Object.entries(set).map(([key, value]) => `${key} = ${JSON.stringify(value)}`).join(", ");
  if (position_m) return `${ueName(setup, ue)} to (${position_m.map((metres) => metres.toFixed(1)).join(", ")}) m`;
  if (ue !== undefined) return `${ueName(setup, ue)} ${state === "down" ? "off" : "on"}`;
  return `${apName(setup, ap)}${PARTS[target] ?? ""} ${state}`;
}

/** Each as { round, text, isFault, isPending }, in the order of the rounds. */
export function marksOf({ setup, series }) {
  const isPending = ({ round }) => round >= series.rounds_done;
  const events = series.events.map((event) => ({ round: event.round, text: eventText(setup, event), isPending: isPending(event) }));
  const faults = series.incidents.map(({ round, host }) => ({ round, text: `fault of ${host}`, isFault: true }));
  return [...events, ...faults].sort((a, b) => a.round - b.round);
}

export function drawLog(run) {
  const lines = marksOf(run).map(({ round, text, isPending }) => `Round ${round}${isPending ? " (to come)" : ""}: ${text}`);
  const leftOut = run.series.events_left_out;
  setText(byId("log-note"), leftOut ? `The log and the charts leave out ${counted(leftOut, "earlier event")}.` : "");
  byId("log-card").hidden = !lines.length && !isLive(run.series);
  setItems(byId("log"), lines.reverse());
}
