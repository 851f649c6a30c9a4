// Steps through the rounds of the open run, and keeps the map and the delay profile on the same round.

import { get, runPath } from "./api.js";
import { drawConstellation } from "./constellation.js";
import { dataFacts } from "./data.js";
import { byId, setText } from "./dom.js";
import { apName, number, ueName } from "./format.js";
import { drawMap } from "./map.js";
import { drawProfile } from "./profile.js";
import { coalesced, poll, sleep } from "./tasks.js";
import { drawDataTiles, drawTiles } from "./tiles.js";

const PAUSE_BETWEEN_ROUNDS_MS = 100;

const [slider, apSelect, ueSelect] = [byId("round"), byId("ap"), byId("ue")];
let run = null;
let shown = null;
let playing = false;

const viewable = () => Math.min(run.series.rounds_done, run.setup.view_rounds);
const moreToCome = () => run.series.status === "running" && viewable() < run.setup.view_rounds;
const faultyAps = ({ stray, missing }) => [...new Set([...stray.ap, ...missing.ap])].sort((a, b) => a - b);

/** The AP with the most to show: stray pilots, or else links. */
function tellingAp(view) {
  const counts = view.aps.x_m.map(() => 0);
  for (const ap of view.stray.ap.length ? view.stray.ap : view.sound.ap) counts[ap] += 1;
  return counts.indexOf(Math.max(...counts));
}

async function drawRound() {
  const [wanted, round] = [run, slider.valueAsNumber];
  if (!wanted || !viewable()) return;
  const path = runPath(wanted.id, `view/rounds/${round}`);
  const view = shown?.round === round ? shown : await get(path);
  if (wanted !== run) return;
  if (!shown) {
    apSelect.selectedIndex = tellingAp(view);
    ueSelect.selectedIndex = view.constellation_ue ?? 0;
  }
  const ap = apSelect.selectedIndex;
  const [profile, constellation] = await Promise.all([
    get(`${path}/aps/${ap}`),
    wanted.setup.data && get(`${path}/ues/${ueSelect.selectedIndex}`),
  ]);
  if (wanted !== run) return;

  shown = view;
  byId("view").hidden = byId("player").hidden = false;
  drawTiles(view);
  if (constellation) {
    byId("data").hidden = false;
    drawDataTiles(wanted, view);
    drawConstellation(wanted, constellation);
  }
  byId("next-fault").disabled = !faultyAps(view).length;
  await drawMap(wanted, view, ap, chooseAp, chooseUe);
  // Lets a click or a key through between the two plots.
  await sleep(0);
  await drawProfile(wanted, profile, view.down.includes(ap));
  showPosition();
}

const redraw = coalesced(() =>
  drawRound().catch((error) => {
    // Playback outlasts a restart of the CPU, but not the deletion of its run.
    if (error.status !== 0) setPlaying(false);
    throw error;
  }),
);

function showPosition() {
  if (shown) setText(byId("round-shown"), `${shown.round} / ${slider.max}`);
}

function chooseAp(ap) {
  apSelect.selectedIndex = ap;
  redraw();
}

function chooseUe(ue) {
  if (!run.setup.data) return;
  ueSelect.selectedIndex = ue;
  redraw();
}

function setPlaying(wanted) {
  playing = wanted;
  setText(byId("play"), playing ? "Pause" : "Play");
}

async function advance() {
  if (!playing || !run) return;
  if (shown?.round === slider.valueAsNumber) {
    if (slider.value === slider.max) return setPlaying(moreToCome());
    slider.stepUp();
  }
  await redraw();
}

function openData(setup) {
  const names = Array.from({ length: setup.settings["network.ues"] }, (_, ue) => ueName(setup, ue));
  ueSelect.replaceChildren(...names.map((name) => new Option(name)));
  setText(byId("data-facts"), dataFacts(setup));
}

function open({ setup, series }) {
  shown = null;
  byId("view").hidden = byId("player").hidden = byId("data").hidden = true;
  for (const id of ["figures", "round-shown"]) byId(id).replaceChildren();
  const names = Array.from({ length: setup.settings["network.aps"] }, (_, ap) => apName(setup, ap));
  apSelect.replaceChildren(...names.map((name) => new Option(name)));
  if (setup.data) openData(setup);
  const madeUp = `This run uses measured powers. The ${setup.made_up_positions.join(" and ")} positions are made up, so distances mean nothing.`;
  setText(byId("map-note"), setup.made_up_positions.length ? madeUp : "");
  setPlaying(series.status === "running");
  slider.value = playing ? slider.max : 0;
  redraw();
}

/** Shows `current`, or takes in its new rounds if it is shown already. */
export function showRounds(current) {
  const isNew = current !== run;
  run = current;
  if (!run) return;
  slider.max = Math.max(viewable() - 1, 0);
  const kept = run.setup.view_rounds;
  const note = kept ? `Only the first ${number(kept)} rounds have a map.` : "This run was started without a map.";
  setText(byId("view-note"), run.series.rounds_done > kept ? note : "");
  if (isNew) open(run);
  showPosition();
}

export function startPlayer() {
  slider.oninput = () => {
    setPlaying(false);
    redraw();
  };
  byId("play").onclick = () => {
    if (!playing && slider.value === slider.max && !moreToCome()) slider.value = 0;
    setPlaying(!playing);
  };
  byId("next-fault").onclick = () => {
    const aps = faultyAps(shown);
    chooseAp(aps.find((ap) => ap > apSelect.selectedIndex) ?? aps[0]);
  };
  apSelect.onchange = ueSelect.onchange = byId("slot").onchange = redraw;
  poll(advance, PAUSE_BETWEEN_ROUNDS_MS);
}
