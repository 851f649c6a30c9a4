// The style sheet's colours, for what is painted on a canvas. They follow the system's light or dark mode.

const NAMES = ["ink", "muted", "paper", "grid", "link", "ap", "ue", "amber", "red", "brown", "event", "load-low", "load-medium", "load-high", "load-over"];
export const SERIES_COLOURS = 7;

/** By the name of the variable in style.css. */
export const COLOURS = {};

function readColours() {
  const style = getComputedStyle(document.documentElement);
  const series = Array.from({ length: SERIES_COLOURS }, (_, index) => `series-${index}`);
  for (const name of [...NAMES, ...series]) COLOURS[name] = style.getPropertyValue(`--${name}`).trim();
}

const darkMode = matchMedia("(prefers-color-scheme: dark)");
export const onThemeChange = (listener) => darkMode.addEventListener("change", listener);

readColours();
onThemeChange(readColours);
