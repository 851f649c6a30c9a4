// Changes a live run. Each control shows what the CPU says will hold in the next round.

import { ApiError, post, runPath } from "./api.js";
import { byId, setText } from "./dom.js";
import { bitRate, number } from "./format.js";
import { isLive } from "./series.js";

// Ten steps to a decade, from 1 Mbit/s to 10 Gbit/s. The step after those is no limit.
const STEPS_PER_DECADE = 10;
const NO_LIMIT = 41;

const LOSS = { toValue: (step) => step / 100, toStep: (loss) => 100 * loss, text: (loss) => `${number(100 * loss)} %` };
const RATE = {
  toValue: (step) => (step === NO_LIMIT ? null : Number((10 ** (step / STEPS_PER_DECADE)).toPrecision(2))),
  toStep: (mbps) => (mbps === null ? NO_LIMIT : Math.min(STEPS_PER_DECADE * Math.log10(mbps), NO_LIMIT - 1)),
  text: (mbps) => (mbps === null ? "unlimited" : bitRate(1e6 * mbps)),
};
const DIALS = [
  { id: "control-loss", key: "control.loss", ...LOSS },
  { id: "fronthaul-loss", key: "fronthaul.loss", ...LOSS },
  { id: "fronthaul-rate", key: "fronthaul.rate_mbps", ...RATE },
];

let run = null;
let onChanged = null;
// Changes go one after the other, so that the last one made is the one that holds.
let sending = Promise.resolve();
let unanswered = 0;
let turning = null;

/** `makeEvent(upcoming)` is called once the changes before it are known, so two quick clicks switch off and on. */
function send(makeEvent) {
  const changed = run;
  unanswered += 1;
  clearRefusal();
  sending = sending.then(async () => {
    try {
      await post(runPath(changed.id, "events"), makeEvent(changed.series.upcoming));
      await onChanged(changed);
    } catch (error) {
      if (error instanceof ApiError) setText(byId("change-error"), `Not changed. ${error.message}`);
      else reportError(error);
    }
    unanswered -= 1;
    drawControls(run);
  });
}

const clearRefusal = () => setText(byId("change-error"), "");

const isDown = (upcoming, kind, index) => upcoming[`${kind}s_down`].includes(index);

/** Takes an `ap` or a `ue` down, or up again. */
export const switchNode = (kind, index) =>
  send((upcoming) => ({ [kind]: index, state: isDown(upcoming, kind, index) ? "up" : "down" }));

export const moveUe = (ue, positionM) => send(() => ({ ue, position_m: positionM }));

export const clickSwitches = () => byId("click-switches").checked;

function showDial({ id, text }, value) {
  setText(byId(`${id}-value`), text(value));
  byId(id).ariaValueText = text(value);
}

export function drawSwitches() {
  if (!run) return;
  const isChosenDown = (kind) => isDown(run.series.upcoming, kind, byId(kind).selectedIndex);
  setText(byId("switch-ap"), isChosenDown("ap") ? "Bring AP up" : "Take AP down");
  setText(byId("switch-ue"), isChosenDown("ue") ? "Switch UE on" : "Switch UE off");
}

export function drawControls(open) {
  if (open !== run) {
    clearRefusal();
    // A click must not spoil a study that was only paused for a look.
    byId("click-switches").checked = Boolean(open?.series.realtime);
  }
  run = open;
  if (!run) return;
  byId("run").classList.toggle("live", isLive(run.series));
  byId("move").hidden = !run.setup.ues_can_move;
  drawSwitches();
  if (unanswered) return;
  for (const dial of DIALS.filter((each) => each !== turning)) {
    const value = run.series.upcoming.settings[dial.key];
    byId(dial.id).value = dial.toStep(value);
    showDial(dial, value);
  }
}

function startDial(dial) {
  const input = byId(dial.id);
  input.oninput = () => {
    turning = dial;
    showDial(dial, dial.toValue(input.valueAsNumber));
  };
  input.onchange = () => {
    const value = dial.toValue(input.valueAsNumber);
    turning = null;
    send(() => ({ set: { [dial.key]: value } }));
  };
  // A dial that is let go where it began reports no change.
  input.onpointerup = input.onblur = () => (turning = null);
}

/** A number, true, false, null, a list or a table if it reads as one, and else the text itself. */
function typedValue(text) {
  try {
    return JSON.parse(text);
  } catch {
    return text.trim();
  }
}

function onSubmit(id, action) {
  byId(id).onsubmit = (event) => {
    event.preventDefault();
    action();
  };
}

/** `listener(run)` follows each change that the CPU has accepted. */
export function startControls(listener) {
  onChanged = listener;
  DIALS.forEach(startDial);
  // A refusal lies over the page, so it goes with whatever the user does next.
  addEventListener("pointerdown", clearRefusal);
  addEventListener("keydown", ({ key }) => key === "Escape" && clearRefusal());
  for (const kind of ["ap", "ue"]) byId(`switch-${kind}`).onclick = () => switchNode(kind, byId(kind).selectedIndex);
  onSubmit("move", () => moveUe(byId("ue").selectedIndex, ["move-x", "move-y"].map((id) => byId(id).valueAsNumber)));
  onSubmit("set", () => {
    const set = { [byId("set-key").value.trim()]: typedValue(byId("set-value").value) };
    send(() => ({ set }));
  });
}
