// The map of APs, UEs and links, and what the pointer and the keys do on it.

import { Camera } from "./camera.js";
import { hasDownlink } from "./directions.js";
import { byId } from "./dom.js";
import { apName, counted, number, ueName } from "./format.js";
import { apFacts, cutOffAps, linkFacts } from "./fronthaul.js";
import { setLegend } from "./legend.js";
import { Plot } from "./plot.js";
import { apPowerFacts, uePowerFacts } from "./powers.js";
import { KEY, paintScene, powersKey, ring, toPixels } from "./scene.js";
import { WIRES_KEY, linkAt, middleOf, wiresOf } from "./wires.js";

const REACH_PX = 14;
const LEAST_DRAG_PX = 5;
const PAN_SHARE = 0.2;
const DASHES = [4, 3];
// A factor to zoom by, and the shares to pan by.
const MOVES = {
  "+": [1.5, [0, 0]],
  "=": [1.5, [0, 0]],
  "-": [1 / 1.5, [0, 0]],
  ArrowLeft: [1, [-PAN_SHARE, 0]],
  ArrowRight: [1, [PAN_SHARE, 0]],
  ArrowUp: [1, [0, PAN_SHARE]],
  ArrowDown: [1, [0, -PAN_SHARE]],
};

export const plot = new Plot(byId("map"), paint);
let shown = null;
let camera = null;
let handlers = null;
// { from, to, target, isDrag, movesUe }, while the pointer is pressed.
let gesture = null;
let hovered = null;
// The fronthaul as it was last painted, or null.
let wires = null;
// Whether the fronthaul has been switched on or off in this run, by the user or by what a round had to show.
let isLayerDecided = false;
const layer = byId("show-fronthaul");

const working = (count, planned, noun) => counted(count, noun) + (count === planned ? "" : ` (${number(planned)} planned)`);
const toMetres = ([x, y]) => [plot.x.value(x), plot.y.value(y)];
const toPixel = ([x_m, y_m]) => [plot.x.pixel(x_m), plot.y.pixel(y_m)];
const distance = ([x, y], [otherX, otherY]) => Math.hypot(x - otherX, y - otherY);

function pixelOfNode({ kind, index }) {
  if (kind === "link") return middleOf(wires.lines.find(({ node }) => node === index));
  const { x_m, y_m } = shown.view[`${kind}s`];
  return toPixel([x_m[index], y_m[index]]);
}

/** The nearest { kind, index } within reach, or null. A link has its name as its index, and a switch stands for its link. */
function nodeAt(pixel) {
  let [nearest, reachPx] = [null, REACH_PX];
  for (const kind of ["ap", "ue"]) {
    toPixels(plot, shown.view[`${kind}s`]).forEach((centre, index) => {
      if (distance(centre, pixel) < reachPx) [nearest, reachPx] = [{ kind, index }, distance(centre, pixel)];
    });
  }
  for (const { node, centre } of wires?.switches ?? []) {
    if (distance(centre, pixel) < reachPx) [nearest, reachPx] = [{ kind: "link", index: node }, distance(centre, pixel)];
  }
  // Between crowded nodes, a link could never be hit if they kept all of their reach.
  const link = wires && reachPx > REACH_PX / 2 ? linkAt(wires, pixel) : null;
  return link === null ? nearest : { kind: "link", index: link };
}

function describe({ kind, index }) {
  const { run, view } = shown;
  if (kind === "link") return `Link ${index} ${linkFacts(view, index)}`;
  if (kind === "ap") {
    const facts = [apFacts(view, index), apPowerFacts(view, index)].filter(Boolean).join(hasDownlink(view.data) ? "\n" : ", ");
    return [apName(run.setup, index), facts].filter(Boolean).join(": ");
  }
  const links = working(view.working_connectivity[index], view.connectivity[index], "AP");
  return `${ueName(run.setup, index)}: ${view.ues_down.includes(index) ? "off" : [links, ...uePowerFacts(view, index)].join(", ")}`;
}

function paint() {
  if (!shown) return;
  const { run, view, chosen } = shown;
  const { settings } = run.setup;
  const [xRange, yRange] = camera.ranges(plot.area);
  plot.begin({ title: "x (m)", range: xRange }, { title: "y (m)", range: yRange });
  wires = layer.checked && view.fronthaul ? wiresOf(plot, view.fronthaul, toPixels(plot, view.aps)) : null;
  paintScene(plot, view, chosen, settings["network.wrap_around"] ? settings["network.area_m"] : null, wires);
  if (handlers.isEditable()) paintPending(run.series.events.filter((event) => event.round > view.round));
  if (gesture?.isDrag) paintDrag(gesture);
  showTip();
}

/** A change that the CPU has accepted, and that no shown round has yet. */
function paintPending(events) {
  for (const { ap, ue, link, position_m } of events) {
    if (wires?.lines.some(({ node }) => node === link)) ring(plot, "event", pixelOfNode({ kind: "link", index: link }), DASHES);
    if (position_m) ring(plot, "event", toPixel(position_m), DASHES);
    else if (ue !== undefined) ring(plot, "event", pixelOfNode({ kind: "ue", index: ue }), DASHES);
    else if (ap !== undefined) ring(plot, "event", pixelOfNode({ kind: "ap", index: ap }), DASHES);
  }
}

function paintDrag({ from, to, target, movesUe }) {
  if (!movesUe) return plot.box("ink", ...from, to[0] - from[0], to[1] - from[1], 0.12);
  const landing = toPixel(camera.within(toMetres(to)));
  ring(plot, "event", landing, DASHES);
  plot.line(pixelOfNode(target), landing);
}

function showTip() {
  const target = hovered && !gesture?.isDrag ? nodeAt(hovered) : null;
  plot.node.classList.toggle("on-node", target !== null);
  if (target) plot.tell(describe(target), target.kind === "link" ? hovered : pixelOfNode(target));
  else plot.tell();
}

const canMove = (target) => target?.kind === "ue" && handlers.isEditable() && shown.run.setup.ues_can_move;

function press(event) {
  if (!shown || event.button !== 0) return;
  const from = plot.pixelOf(event);
  const target = nodeAt(from);
  gesture = { from, to: from, target, isDrag: false, movesUe: canMove(target) };
  plot.node.setPointerCapture(event.pointerId);
}

function move(event) {
  if (!shown) return;
  hovered = plot.pixelOf(event);
  if (!gesture) return showTip();
  gesture.to = hovered;
  gesture.isDrag ||= distance(gesture.from, gesture.to) >= LEAST_DRAG_PX;
  plot.repaint();
}

function release(event) {
  if (!gesture) return;
  const { from, to, target, isDrag, movesUe } = gesture;
  gesture = null;
  if (isDrag && movesUe) handlers.onMove(target.index, camera.within(toMetres(to)));
  else if (isDrag) zoomBetween(toMetres(from), toMetres(to));
  else if (target) handlers.onClick(target, event.shiftKey);
  plot.repaint();
}

function zoomBetween(corner, opposite) {
  camera.zoomTo(corner.map((value, axis) => [Math.min(value, opposite[axis]), Math.max(value, opposite[axis])]));
}

function abandon() {
  gesture = hovered = null;
  plot.repaint();
}

function resetZoom() {
  camera?.zoomTo(null);
  plot.repaint();
}

function key(event) {
  if (!shown || event.ctrlKey || event.metaKey || event.altKey) return;
  if (event.key === "0") resetZoom();
  if (event.key === "Escape") abandon();
  if (!(event.key in MOVES)) return;
  event.preventDefault();
  camera.move(...MOVES[event.key]);
  plot.repaint();
}

/** `given` has `isEditable()`, `onClick({ kind, index }, withShift)` and `onMove(ue, positionM)`. */
export function startMap(given) {
  handlers = given;
  setLegend(byId("wires-legend"), WIRES_KEY);
  layer.onchange = () => {
    isLayerDecided = true;
    plot.repaint();
  };
  Object.assign(plot.node, { onpointerdown: press, onpointermove: move, onpointerup: release, onkeydown: key });
  plot.node.onpointerleave = plot.node.onpointercancel = abandon;
  // A finger scrolls the page, unless it lands on a UE that it can drag.
  const holdPage = (event) => shown && canMove(nodeAt(plot.pixelOf(event.touches[0]))) && event.preventDefault();
  plot.node.addEventListener("touchstart", holdPage, { passive: false });
  byId("reset-zoom").onclick = resetZoom;
}

export function drawMap(run, view, chosen) {
  if (shown?.run !== run) {
    [camera, gesture] = [new Camera(run.setup.settings["network.area_m"]), null];
    layer.checked = isLayerDecided = false;
  }
  setLegend(byId("map-legend"), [...KEY, ...powersKey(view)]);
  byId("layer").hidden = !view.fronthaul;
  const hasStory = view.fronthaul && (!view.fronthaul.is_ideal_star || cutOffAps(view).length > 0);
  if (hasStory && !isLayerDecided) layer.checked = isLayerDecided = true;
  shown = { run, view, chosen };
  camera.include(view);
  const sizes = `${counted(view.aps.x_m.length, "AP")}, ${counted(view.ues.x_m.length, "UE")}`;
  plot.node.ariaLabel = `Map of ${sizes} and ${working(view.metrics.working_links, view.metrics.links, "link")}`;
  plot.repaint();
}
