// Chooses the round that is shown: the newest of a live run, or a stored one. It never pauses the run itself.

import { clickSwitches, drawSwitches, moveUe, switchNode } from "./controls.js";
import { byId, setText } from "./dom.js";
import { number } from "./format.js";
import { plot as map, startMap } from "./map.js";
import { drawRound, faultyAps, fetchRound, prepareRun } from "./round.js";
import { isLive } from "./series.js";
import { coalesced, poll } from "./tasks.js";
import { apOf, linkOfAp } from "./wires.js";

const PAUSE_BETWEEN_ROUNDS_MS = 100;

const slider = byId("round");
let run = null;
let shown = null;
// "still" stays on a round, "playing" goes through the stored ones, and "following" jumps to the newest.
let mode = "still";
// Counts the user's stops, so that a round that was on its way does not replace the one they stopped at.
let stops = 0;

const hasView = () => run.series.view_stop > run.series.first_round;
const hasNewest = () => run.series.view_stop === run.series.rounds_done;
const moreToCome = () => run.series.status === "running" && hasNewest();
const isEditable = () => mode === "following" && isLive(run.series);

const redraw = coalesced(async () => {
  if (!run || !hasView()) return;
  const [wanted, stopsBefore] = [run, stops];
  try {
    const fetched = await fetchRound(wanted, slider.valueAsNumber, shown);
    if (wanted !== run || stops !== stopsBefore) return;
    shown = fetched.view;
    drawRound(run, fetched);
    drawSwitches();
    showPosition();
  } catch (error) {
    if (wanted !== run) return;
    // The oldest round of a live run can go at any moment, and the next pass takes a later one.
    if (error.status === 404 && isLive(run.series)) return;
    // Playback outlasts a restart of the CPU, but not the deletion of its run.
    if (error.status !== 0) setMode("still");
    throw error;
  }
});

function showPosition() {
  setText(byId("round-shown"), shown ? `${shown.round} / ${slider.max}` : "");
}

function setMode(wanted) {
  mode = wanted;
  setText(byId("play"), mode === "still" ? "Play" : "Pause");
  byId("follow").ariaPressed = mode === "following";
  byId("run").classList.toggle("editable", isEditable());
}

function stopAtShown() {
  stops += 1;
  if (shown) slider.value = shown.round;
  setMode("still");
}

export function follow() {
  if (!run) return;
  setMode("following");
  slider.value = slider.max;
  redraw();
}

/** A link goes by its name. An AP and its link are chosen together. */
function choose(kind, index) {
  const ap = kind === "link" ? apOf(index) : null;
  if (kind === "link") byId("link").value = index;
  else byId(kind).selectedIndex = index;
  if (ap !== null) byId("ap").selectedIndex = ap;
  if (kind === "ap" && shown?.fronthaul) byId("link").value = linkOfAp(shown.fronthaul, index);
  drawSwitches();
  redraw();
}

async function advance() {
  if (mode !== "playing" || !run) return;
  if (shown?.round === slider.valueAsNumber) {
    if (slider.value === slider.max) return atNewest();
    slider.stepUp();
  }
  await redraw();
}

function atNewest() {
  if (isLive(run.series)) follow();
  else if (!moreToCome()) setMode("still");
}

function viewNote({ first_round, view_stop, rounds_done }) {
  if (view_stop < rounds_done) {
    return hasView() ? `Only the first ${number(view_stop)} rounds have a map.` : "This run was started without a map.";
  }
  return first_round && !isLive(run.series) ? `Rounds before ${number(first_round)} were not kept.` : "";
}

function open() {
  shown = null;
  prepareRun(run);
  const isRunning = run.series.status === "running";
  setMode(isLive(run.series) ? "following" : isRunning ? "playing" : "still");
  slider.value = isRunning ? slider.max : slider.min;
}

/** Shows `current`, or takes in its new rounds if it is shown already. */
export function showRounds(current) {
  const isNew = current !== run;
  run = current;
  if (!run) return;
  const { series } = run;
  slider.min = series.first_round;
  slider.max = Math.max(series.view_stop - 1, series.first_round);
  setText(byId("view-note"), viewNote(series));
  if (isNew) open();
  if (mode === "following") slider.value = slider.max;
  if (isNew || (mode === "following" && shown?.round !== slider.valueAsNumber)) redraw();
  // Without a new round, only a change that is still to come can be new.
  else if (mode === "following") map.repaint();
  setMode(mode === "following" && !isLive(series) ? "playing" : mode);
  showPosition();
}

function clickNode({ kind, index }, withShift) {
  if (isEditable() && clickSwitches() && !withShift) switchNode(kind, index);
  choose(kind, index);
}

function dragUe(ue, positionM) {
  moveUe(ue, positionM.map((metres) => Number(metres.toFixed(2))));
  choose("ue", ue);
}

export function startPlayer() {
  startMap({ isEditable: () => run !== null && isEditable(), onClick: clickNode, onMove: dragUe });
  slider.oninput = () => {
    setMode("still");
    redraw();
  };
  byId("play").onclick = () => {
    if (mode !== "still") return stopAtShown();
    if (slider.value === slider.max && !moreToCome()) slider.value = slider.min;
    setMode("playing");
  };
  byId("follow").onclick = follow;
  byId("next-fault").onclick = () => {
    stopAtShown();
    const aps = faultyAps(shown);
    choose("ap", aps.find((ap) => ap > byId("ap").selectedIndex) ?? aps[0]);
  };
  for (const kind of ["ap", "ue"]) byId(kind).onchange = () => choose(kind, byId(kind).selectedIndex);
  byId("link").onchange = () => choose("link", byId("link").value);
  byId("slot").onchange = redraw;
  poll(advance, PAUSE_BETWEEN_ROUNDS_MS);
}
