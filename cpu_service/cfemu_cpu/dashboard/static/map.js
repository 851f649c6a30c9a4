// The map of APs, UEs and links. Plotly gives it axes, zoom, hover and clicks, over the canvas of scene.js.

import { byId } from "./dom.js";
import { apName, counted, number, ueName } from "./format.js";
import { axis, draw, legend, literal } from "./plot.js";
import { KEY, paintScene } from "./scene.js";

const node = byId("map");
node.parentElement.before(legend(KEY));

// `box` holds every position shown so far in this run, since axes that fit each round would jitter.
let camera = {};

function ranges(id, view) {
  if (camera.id !== id) camera = { id, box: { x_m: [Infinity, -Infinity], y_m: [Infinity, -Infinity] }, zoom: null };
  const whole = Object.entries(camera.box).map(([key, ends]) => {
    for (const value of view.aps[key].concat(view.ues[key])) {
      [ends[0], ends[1]] = [Math.min(ends[0], value), Math.max(ends[1], value)];
    }
    const margin = 0.04 * (ends[1] - ends[0]) || 1;
    return [ends[0] - margin, ends[1] + margin];
  });
  return camera.zoom ?? whole;
}

const working = (count, planned, noun) => counted(count, noun) + (count === planned ? "" : ` (${number(planned)} planned)`);

const drawnRanges = () => [[...node.layout.xaxis.range], [...node.layout.yaxis.range]];

/** A line of no width has points to hover over, without an element for each. */
function targets({ x_m, y_m }, describe) {
  const text = x_m.map((_, index) => literal(describe(index)));
  return { x: x_m, y: y_m, text, mode: "lines", line: { width: 0, simplify: false }, hoverinfo: "text" };
}

export async function drawMap({ id, setup }, view, chosenAp, onChoose, onChooseUe) {
  const down = new Set(view.down);
  const traces = [
    targets(view.aps, (ap) => apName(setup, ap) + (down.has(ap) ? ": down" : "")),
    targets(view.ues, (ue) => `${ueName(setup, ue)}: ${working(view.working_connectivity[ue], view.connectivity[ue], "AP")}`),
  ];
  const [xRange, yRange] = ranges(id, view);
  const sizes = `${counted(view.aps.x_m.length, "AP")}, ${counted(view.ues.x_m.length, "UE")}`;
  node.ariaLabel = `Map of ${sizes} and ${working(view.metrics.working_links, view.metrics.links, "link")}`;
  node.removeAllListeners?.();
  const layout = {
    xaxis: axis("x (m)", { range: xRange, showgrid: false, ticks: "outside", showline: true }),
    yaxis: axis("y (m)", { range: yRange, showgrid: false, ticks: "outside", showline: true, scaleanchor: "x" }),
    paper_bgcolor: "transparent",
    plot_bgcolor: "transparent",
  };
  await draw(node, traces, layout, { doubleClick: false });
  const wrapM = setup.settings["network.wrap_around"] ? setup.settings["network.area_m"] : null;
  const paint = () => paintScene(byId("scene"), drawnRanges(), view, chosenAp, wrapM);
  paint();
  node.on("plotly_relayout", (change) => {
    if (!change.autosize) camera.zoom = drawnRanges();
    paint();
  });
  node.on("plotly_click", ({ points: [point] }) => [onChoose, onChooseUe][point.curveNumber](point.pointNumber));
  byId("reset-zoom").onclick = () => {
    camera.zoom = null;
    onChoose(chosenAp);
  };
}
