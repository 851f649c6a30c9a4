// The two directions of the data: the names of their figures, and their panels.

import { byId } from "./dom.js";

export const DIRECTIONS = ["uplink", "downlink"];

/** Those that carry data. `data` is that of a run's setup or of a round's view, and null without any. */
export const directionsOf = (data) => data?.directions ?? [];

export const hasDownlink = (data) => directionsOf(data).includes("downlink");

/** The name in a `direction` of the metric or the column that the uplink calls `name`. */
export const keyOf = (direction, name) => (direction === "uplink" ? name : `downlink_${name.replace(/^(data|fronthaul)_/, "")}`);

/** Where only the uplink carries data, a title needs no direction. */
export const titled = (title, direction, isNamed) => (isNamed ? `${title}, ${direction}` : title);

const idOf = (direction, id) => (direction === "uplink" ? id : `downlink-${id}`);

/** An element of a direction's panel, by the id that it has in index.html. */
export const partOf = (direction, id) => byId(idOf(direction, id));

// index.html has the uplink's panels, and each gets a copy for the downlink.
const PANELS = ["packets", "constellation-card", "data"];
for (const id of PANELS) {
  const copy = byId(id).cloneNode(true);
  for (const node of [copy, ...copy.querySelectorAll("*")]) {
    for (const name of ["id", "aria-labelledby"].filter((each) => node.hasAttribute(each))) {
      node.setAttribute(name, idOf("downlink", node.getAttribute(name)));
    }
  }
  byId(id).after(copy);
}
partOf("downlink", "data-title").textContent = "Downlink data";

export function showPanels(data) {
  for (const direction of DIRECTIONS) {
    for (const id of PANELS) partOf(direction, id).hidden = !directionsOf(data).includes(direction);
  }
}
