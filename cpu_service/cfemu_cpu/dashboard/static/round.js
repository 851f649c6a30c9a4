// Fetches one round of the open run, and draws all that shows it at once.

import { get, runPath } from "./api.js";
import { drawConstellation } from "./constellation.js";
import { dataFacts } from "./data.js";
import { directionsOf, partOf, showPanels } from "./directions.js";
import { byId, setText } from "./dom.js";
import { apName, counted, ueName } from "./format.js";
import { cutOffAps, drawFronthaul, listLinks } from "./fronthaul.js";
import { drawMap } from "./map.js";
import { uePowerFacts } from "./powers.js";
import { drawProfile } from "./profile.js";
import { drawDataTiles, drawTiles } from "./tiles.js";

const [apSelect, ueSelect] = [byId("ap"), byId("ue")];

export const faultyAps = (view) => [...new Set([...view.stray.ap, ...view.missing.ap, ...view.down, ...cutOffAps(view)])].sort((a, b) => a - b);

/** The AP with the most to show: stray pilots, or else links. */
function tellingAp(view) {
  const counts = view.aps.x_m.map(() => 0);
  for (const ap of view.stray.ap.length ? view.stray.ap : view.sound.ap) counts[ap] += 1;
  return counts.indexOf(Math.max(...counts));
}

/** Empties the panels, and fills the lists of nodes. */
export function prepareRun({ setup }) {
  byId("view").hidden = byId("player").hidden = byId("figures").hidden = true;
  showPanels(setup.data);
  for (const [select, key, name] of [[apSelect, "network.aps", apName], [ueSelect, "network.ues", ueName]]) {
    select.replaceChildren();
    for (let index = 0; index < setup.settings[key]; index += 1) select.add(new Option(name(setup, index)));
  }
  const madeUp = `This run uses measured powers. The ${setup.made_up_positions.join(" and ")} positions are made up, so distances mean nothing.`;
  setText(byId("map-note"), setup.made_up_positions.length ? madeUp : "");
}

/** `shown` is the view on the page. Without one, the AP and the UE are chosen by what the round has to show. */
export async function fetchRound(run, round, shown) {
  const path = runPath(run.id, `view/rounds/${round}`);
  const first = shown ? null : await get(path);
  const ap = first ? tellingAp(first) : apSelect.selectedIndex;
  const ue = first ? (first.constellation_ue ?? 0) : ueSelect.selectedIndex;
  const [view, profile, ...constellations] = await Promise.all([
    first ?? (shown.round === round ? shown : get(path)),
    get(`${path}/aps/${ap}`),
    ...directionsOf(run.setup.data).map((direction) => get(`${path}/ues/${ue}?direction=${direction}`)),
  ]);
  return { view, profile, constellations, ap, ue, isFirst: !shown };
}

function ueFacts(view, ue) {
  const place = `at (${view.ues.x_m[ue].toFixed(1)}, ${view.ues.y_m[ue].toFixed(1)}) m`;
  const links = `${view.working_connectivity[ue]} of ${counted(view.connectivity[ue], "link")} working`;
  return `${place}, ${view.ues_down.includes(ue) ? "off" : [links, ...uePowerFacts(view, ue)].join(", ")}`;
}

export function drawRound(run, { view, profile, constellations, ap, ue, isFirst }) {
  if (isFirst) [apSelect.selectedIndex, ueSelect.selectedIndex] = [ap, ue];
  byId("view").hidden = byId("player").hidden = byId("figures").hidden = false;
  byId("fronthaul").hidden = !view.fronthaul;
  if (view.fronthaul) {
    listLinks(view.fronthaul, isFirst ? (run.series.bottleneck ?? run.series.downlink_bottleneck)?.link : byId("link").value);
    drawFronthaul(run, view, ap);
  }
  drawMap(run, view, { ap, ue, link: byId("link").value });
  drawProfile(run, profile, view.down.includes(ap));
  drawTiles(run.setup, view);
  setText(byId("ue-facts"), ueFacts(view, ue));
  byId("next-fault").disabled = !faultyAps(view).length;
  for (const direction of directionsOf(view.data)) {
    setText(partOf(direction, "data-facts"), dataFacts(view.data, direction));
    drawDataTiles(view, direction);
  }
  for (const constellation of constellations) drawConstellation(view, constellation);
}
