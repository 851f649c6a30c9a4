// A run's events and real faults in words, for the marks on the charts and for the log.

import { byId, setItems, setText } from "./dom.js";
import { apName, bitRate, counted, duration, shortened, ueName } from "./format.js";
import { isLive } from "./series.js";

const PARTS = { fronthaul: " fronthaul", control: " control channel" };

const LINK_KEY = /^fronthaul\.links\.(.+)\.([a-z]+)(_length|_trace)?(_mbps|_ms|_kb)?$/;
const UNITS = { _mbps: (mbps) => bitRate(1e6 * mbps), _ms: duration, _kb: (kb) => `${kb} kB` };

// Shortened, so that a chart's label keeps room for what happened.
const linkName = (link) => `link ${shortened(link, 20)}`;

function settingText([key, value]) {
  const [, link, name, more = "", unit] = key.match(LINK_KEY) ?? [];
  if (!link || value?.constructor === Object) return `${key} = ${JSON.stringify(value)}`;
  const amount = value === null ? "as the others" : Array.isArray(value) ? `of ${counted(value.length, "value")}` : (UNITS[unit] ?? String)(value);
  return `${linkName(link)}: ${name}${more.replace("_", " ")} ${amount}`;
}

function eventText(setup, { ap, ue, link, state, target, position_m, set }) {
  if (set) return Object.entries(set).map(settingText).join(", ");
  if (link) return `${linkName(link)} ${state === "down" ? "cut" : "restored"}`;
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
