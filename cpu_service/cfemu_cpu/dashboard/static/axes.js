// Where an axis puts a value, and which values it labels. An axis is { title, range, log?, whole?, format? }.

const same = (value) => value;

/** The functions from a value to its pixel between `from` and `to`, and back. */
export function scale({ range, log }, from, to) {
  const [forward, back] = log ? [Math.log10, (exponent) => 10 ** exponent] : [same, same];
  const [low, high] = range.map(forward);
  const pixelsPerUnit = (to - from) / (high - low);
  return {
    pixel: (value) => from + (forward(value) - low) * pixelsPerUnit,
    value: (pixel) => back(low + (pixel - from) / pixelsPerUnit),
  };
}

function multiples(step, [low, high]) {
  const first = Math.ceil(low / step);
  const count = Math.floor(high / step) - first + 1;
  // Rounded, or three steps of 0.1 would read 0.30000000000000004.
  return Array.from({ length: count }, (_, index) => Number(((first + index) * step).toPrecision(12)));
}

function roundStep(least) {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
}

/** A range of under two decades may hold only one power of ten, so it also gets ticks at 2 and 5. */
function logTicks([low, high], most) {
  const decades = Math.log10(high / low);
  const exponents = multiples(Math.ceil(decades / most), [Math.log10(low) - 1, Math.log10(high)]);
  const factors = decades < 2 ? [1, 2, 5] : [1];
  const values = exponents.flatMap((exponent) => factors.map((factor) => factor * 10 ** exponent));
  return values.filter((value) => value >= low && value <= high);
}

/** About `most` round values within the axis' range. */
export function ticks({ range, log, whole }, most) {
  if (log) return logTicks(range, most);
  const step = roundStep((range[1] - range[0]) / most);
  return multiples(whole ? Math.max(step, 1) : step, range);
}

/** `range`, shrunk by `factor` around its middle and then moved by a `share` of its length. */
export function adjusted([low, high], factor, share) {
  const middle = (low + high) / 2 + share * (high - low);
  const half = (high - low) / 2 / factor;
  return [middle - half, middle + half];
}

export const clamped = (value, [low, high]) => Math.min(Math.max(value, low), high);
