// Numbers and names as the page shows them.

const NONE = "–";
const PREFIXES = [[1e12, "T"], [1e9, "G"], [1e6, "M"], [1e3, "k"]];

// Made once: `toLocaleString` would make one for each number, and that is slow.
const WHOLE = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const THREE_DIGITS = new Intl.NumberFormat("en", { maximumSignificantDigits: 3 });

export function number(value) {
  if (value == null) return NONE;
  return (Math.abs(value) >= 100 ? WHOLE : THREE_DIGITS).format(value);
}

export const precise = (value) => (value == null ? NONE : String(Number(value.toPrecision(6))));

/** Short enough for an axis. */
export function abbreviated(value) {
  const [scale, prefix] = PREFIXES.find(([least]) => value >= least) ?? [1, ""];
  return `${precise(value / scale)}${prefix}`;
}

export const scientific = (value) => value?.toExponential(2) ?? NONE;

/** A share such as a BER, which can be 0 or very small. */
export const ratio = (value) => (value > 0 && value < 0.001 ? scientific(value) : number(value));

export const percent = (share) => `${number(100 * share)} %`;

export const duration = (ms) => (ms > 0 && ms < 0.1 ? `${number(1e3 * ms)} µs` : `${number(ms)} ms`);

export const decibels = (value) => (value == null ? NONE : `${value.toFixed(1)} dB`);

export function bitRate(bps) {
  if (bps == null) return NONE;
  const [scale, prefix] = PREFIXES.find(([least]) => bps >= 0.9995 * least) ?? [1, ""];
  return `${number(bps / scale)} ${prefix}bit/s`;
}

export function size(bytes) {
  const [scale, prefix] = PREFIXES.find(([least]) => bytes >= 0.9995 * least) ?? [1, ""];
  return `${number(bytes / scale)} ${prefix}B`;
}

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const stateOf = ({ status, paused }) => (paused ? "paused" : status);

export function progress({ rounds_done, rounds_wanted }) {
  if (rounds_wanted === null) return counted(rounds_done, "round");
  return `${number(rounds_done)} of ${counted(rounds_wanted, "round")}`;
}

/** Their labels, with the id where two have the same. */
export function runNames(runs) {
  const labels = runs.map(({ series }) => series.label);
  const isShared = (label) => labels.indexOf(label) !== labels.lastIndexOf(label);
  return labels.map((label, index) => (isShared(label) ? `${label} (${runs[index].id})` : label));
}

export const apName = (setup, ap) => setup.ap_names?.[ap] ?? `AP ${ap}`;

export const ueName = (setup, ue) => setup.ue_names?.[ue] ?? `UE ${ue}`;

export const shortened = (text, length) => ([...text].length > length ? `${[...text].slice(0, length - 1).join("")}…` : text);
