// The constellation of one UE. Each kind of point is one SVG path, so a round adds no element.

import { hasDownlink, partOf } from "./directions.js";
import { setText } from "./dom.js";
import { bitRate, counted, decibels, number, ratio } from "./format.js";

// Of the drawing in index.html, per unit of I or Q.
const SCALE = 100;
const WORDS = {
  uplink: { title: "Uplink", idle: "sends nothing", noPoints: "The CPU could use no packet of its first symbols." },
  downlink: { title: "Downlink", idle: "does not listen", noPoints: "It received nothing in its first symbols." },
};

const path = ({ i, q }, mark) => i.map((x, index) => `M${SCALE * x} ${-SCALE * q[index]}${mark}`).join("");

// A stroke of no length with round ends is a dot.
const dots = (points) => path(points, "h0");

function rings(points) {
  // The rings of 256-QAM would touch.
  const radius = points.i.length > 64 ? 4 : 6;
  const half = (across) => `a${radius} ${radius} 0 0 0 ${across} 0`;
  return path(points, `m${-radius} 0${half(2 * radius)}${half(-2 * radius)}`);
}

function summary({ throughput_mbps, ber, sinr_db, points, clipped }, { idle, noPoints }) {
  if (ber === null) return `This UE holds no grant in this round, and ${idle}.`;
  const figures = `${bitRate(1e6 * throughput_mbps)}, BER ${ratio(ber)}, SINR ${decibels(sinr_db)}.`;
  const count = points.i.length + clipped.i.length;
  if (!count) return `${figures} ${noPoints}`;
  const beyond = clipped.i.length ? `, ${number(clipped.i.length)} of them beyond the edge (amber)` : "";
  return `${figures} ${counted(count, "equalised point")}${beyond}. Rings mark the ideal ones.`;
}

export function drawConstellation({ data, ues_down }, view) {
  const part = (id) => partOf(view.direction, id);
  part("ideal-points").setAttribute("d", rings(data.ideal));
  part("points").setAttribute("d", dots(view.points));
  part("clipped-points").setAttribute("d", dots(view.clipped));
  const words = WORDS[view.direction];
  const text = ues_down.includes(view.ue) ? `This UE is off, and ${words.idle}.` : summary(view, words);
  setText(part("constellation-summary"), hasDownlink(data) ? `${words.title}: ${text}` : text);
}
