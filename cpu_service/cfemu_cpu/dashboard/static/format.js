// Numbers and names as the page shows them.

const NONE = "–";
const PREFIXES = [[1e12, "T"], [1e9, "G"], [1e6, "M"], [1e3, "k"]];

export function number(value) {
  if (value == null) return NONE;
  return value.toLocaleString("en", Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

export const scientific = (value) => value?.toExponential(2) ?? NONE;

/** A share such as a BER, which can be 0 or very small. */
export const ratio = (value) => (value > 0 && value < 0.001 ? scientific(value) : number(value));

export const decibels = (value) => (value == null ? NONE : `${value.toFixed(1)} dB`);

export function bitRate(bps) {
  if (bps == null) return NONE;
  const [scale, prefix] = PREFIXES.find(([least]) => bps >= 0.9995 * least) ?? [1, ""];
  return `${number(bps / scale)} ${prefix}bit/s`;
}

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const apName = (setup, ap) => setup.ap_names?.[ap] ?? `AP ${ap}`;

export const ueName = (setup, ue) => setup.ue_names?.[ue] ?? `UE ${ue}`;

export const shortened = (text, length) => ([...text].length > length ? `${[...text].slice(0, length - 1).join("")}…` : text);
