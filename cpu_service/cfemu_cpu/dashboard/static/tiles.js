// The figures of the shown round. Where what happened differs from the plan, a tile shows both.

import { byId, element } from "./dom.js";
import { number, scientific } from "./format.js";

/** `other` is shown below the value, with its `meaning`, if it reads differently. */
function tile(name, value, other = value, meaning = "") {
  const differs = other !== value;
  const note = differs ? [element("dd", { class: "muted" }, `${other} ${meaning}`)] : [];
  return element("div", differs ? { class: "differs" } : {}, element("dt", {}, name), element("dd", {}, value), ...note);
}

export function drawTiles({ metrics, down, stray }) {
  const working = (name, metric) => tile(name, number(metrics[`working_${metric}`]), number(metrics[metric]), "planned");
  byId("figures").replaceChildren(
    tile("MSE", scientific(metrics.mse), scientific(metrics.mse_planned), "all planned"),
    tile("MSE in theory", scientific(metrics.mse_theory)),
    working("Links", "links"),
    working("APs per UE", "connectivity_avg"),
    working("Unserved UEs", "unserved_ues"),
    tile("Offset bits per UE", number(metrics.control_bits_per_ue)),
    tile("Stray pilots", number(stray.ap.length)),
    tile("APs down", number(down.length)),
  );
}
