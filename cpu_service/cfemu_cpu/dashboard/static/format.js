// Numbers and names as the page shows them.

const NONE = "–";

export function number(value) {
  if (value == null) return NONE;
  return value.toLocaleString("en", Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });
}

export const scientific = (value) => value?.toExponential(2) ?? NONE;

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const apName = (setup, ap) => setup.ap_names?.[ap] ?? `AP ${ap}`;

export const ueName = (setup, ue) => setup.ue_names?.[ue] ?? `UE ${ue}`;

export const shortened = (text, length) => ([...text].length > length ? `${[...text].slice(0, length - 1).join("")}…` : text);
