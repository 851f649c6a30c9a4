// Changes a live run. Each control shows what the CPU says will hold in the next round.

import { ApiError, post, runPath } from "./api.js";
import { hasDownlink } from "./directions.js";
import { byId, setText } from "./dom.js";
import { bitRate, duration, number, percent } from "./format.js";
import { isLive } from "./series.js";

const STEPS_PER_DECADE = 10;
const LEAST_DELAY_MS = 0.001;

const fromStep = (step) => Number((10 ** (step / STEPS_PER_DECADE)).toPrecision(2));
const toStep = (value) => STEPS_PER_DECADE * Math.log10(value);

const LOSS = { toValue: (step) => step / 100, toStep: (loss) => 100 * loss, text: percent };
/** From 1 Mbit/s on. The `last` step takes the rate away, which leaves a single link with that of the others. */
const rate = (last) => ({
  toValue: (step) => (step === last ? null : fromStep(step)),
  toStep: (mbps) => (mbps === null ? last : Math.min(toStep(mbps), last - 1)),
  text: (mbps) => (mbps === null ? "unlimited" : bitRate(1e6 * mbps)),
});
const DELAY = {
  toValue: (step) => step && Number((LEAST_DELAY_MS * fromStep(step - 1)).toPrecision(2)),
  toStep: (ms) => ms && Math.max(toStep(ms / LEAST_DELAY_MS) + 1, 1),
  text: duration,
};
const linear = (unit) => ({ toValue: Number, toStep: Number, text: (value) => `${number(value)}${unit}` });
const DIALS = [
  { id: "control-loss", key: "control.loss", ...LOSS },
  { id: "fronthaul-loss", key: "fronthaul.loss", ...LOSS },
  { id: "fronthaul-rate", key: "fronthaul.rate_mbps", ...rate(41) },
  { id: "precoder-age", key: "data.precoder_age_ms", ...DELAY },
  { id: "phase-error", key: "radio.ap_phase_error_deg", ...linear("°") },
  { id: "ap-power", key: "data.ap_power_dbm", ...linear(" dBm") },
  { id: "link-rate", key: "rate_mbps", isOfLink: true, ...rate(51) },
  { id: "link-delay", key: "delay_ms", isOfLink: true, ...DELAY },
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

const linkOf = (upcoming, name) => upcoming.links.find(({ node }) => node === name);
const isDown = (upcoming, kind, index) => (kind === "link" ? linkOf(upcoming, index)?.is_cut : upcoming[`${kind}s_down`].includes(index));
const chosen = (kind) => (kind === "link" ? byId(kind).value : byId(kind).selectedIndex);

/** Takes an `ap`, a `ue` or a `link` down, or up again. A link has its name as its index. */
export const switchNode = (kind, index) =>
  send((upcoming) => ({ [kind]: index, state: isDown(upcoming, kind, index) ? "up" : "down" }));

export const moveUe = (ue, positionM) => send(() => ({ ue, position_m: positionM }));

export const clickSwitches = () => byId("click-switches").checked;

function showDial({ id }, text) {
  setText(byId(`${id}-value`), text);
  byId(id).ariaValueText = text;
}

/** The controls that depend on what is chosen, and the dials. */
export function drawSwitches() {
  if (!run) return;
  const isChosenDown = (kind) => isDown(run.series.upcoming, kind, chosen(kind));
  setText(byId("switch-ap"), isChosenDown("ap") ? "Bring AP up" : "Take AP down");
  setText(byId("switch-ue"), isChosenDown("ue") ? "Switch UE on" : "Switch UE off");
  setText(byId("switch-link"), isChosenDown("link") ? "Restore link" : "Cut link");
  if (unanswered) return;
  const { upcoming } = run.series;
  for (const dial of DIALS.filter((each) => each !== turning)) {
    const value = (dial.isOfLink ? linkOf(upcoming, chosen("link")) : upcoming.settings)?.[dial.key];
    if (value === undefined) continue;
    byId(dial.id).value = dial.toStep(value);
    showDial(dial, dial.text(value));
  }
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
  byId("run").classList.toggle("downlink", hasDownlink(run.setup.data));
  byId("move").hidden = !run.setup.ues_can_move;
  drawSwitches();
}

function startDial(dial) {
  const input = byId(dial.id);
  input.oninput = () => {
    turning = dial;
    const value = dial.toValue(input.valueAsNumber);
    showDial(dial, dial.isOfLink && value === null ? "as the others" : dial.text(value));
  };
  input.onchange = () => {
    const value = dial.toValue(input.valueAsNumber);
    const key = dial.isOfLink ? `fronthaul.links.${chosen("link")}.${dial.key}` : dial.key;
    turning = null;
    send(() => ({ set: { [key]: value } }));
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
  for (const kind of ["ap", "ue", "link"]) byId(`switch-${kind}`).onclick = () => switchNode(kind, chosen(kind));
  onSubmit("move", () => moveUe(byId("ue").selectedIndex, ["move-x", "move-y"].map((id) => byId(id).valueAsNumber)));
  onSubmit("set", () => {
    const set = { [byId("set-key").value.trim()]: typedValue(byId("set-value").value) };
    send(() => ({ set }));
  });
}
