// The part of the plane that the map shows.

import { adjusted, clamped } from "./axes.js";

const MARGIN_SHARE = 0.04;
const LEAST_SPAN_M = 0.01;
const length = ([low, high]) => high - low;

export class Camera {
  #sideM;
  #zoom = null;
  // Holds every position shown so far, since axes that fit each round would jitter.
  #box = [[Infinity, -Infinity], [Infinity, -Infinity]];

  constructor(sideM) {
    this.#sideM = sideM;
  }

  include({ aps, ues, fronthaul }) {
    ["x_m", "y_m"].forEach((key, axis) => {
      const ends = this.#box[axis];
      const hubs = fronthaul?.places_m.map((place) => place[axis + 1]) ?? [];
      for (const value of aps[key].concat(ues[key], hubs)) [ends[0], ends[1]] = [Math.min(ends[0], value), Math.max(ends[1], value)];
    });
    // Nodes that are spread over the scenario's square can walk, or be dragged, anywhere in it.
    const fillsSquare = this.#box.every((ends) => ends[0] >= 0 && ends[1] <= this.#sideM && length(ends) > this.#sideM / 2);
    if (fillsSquare) this.#box = [[0, this.#sideM], [0, this.#sideM]];
  }

  #whole() {
    return this.#box.map(([low, high]) => {
      const margin = MARGIN_SHARE * (high - low) || 1;
      return [low - margin, high + margin];
    });
  }

  /** The ranges of x and y for an area in pixels, with a metre as long on both axes. */
  ranges({ width, height }) {
    const wanted = this.#zoom ?? this.#whole();
    const metresPerPixel = [length(wanted[0]) / width, length(wanted[1]) / height];
    return wanted.map((range, axis) => adjusted(range, metresPerPixel[axis] / Math.max(...metresPerPixel), 0));
  }

  /** The nearest position that the whole map shows. */
  within(positionM) {
    const isSquare = this.#box.every(([low, high]) => low === 0 && high === this.#sideM);
    const ranges = isSquare ? this.#box : this.#whole();
    return positionM.map((value, axis) => clamped(value, ranges[axis]));
  }

  /** Null shows all again. */
  zoomTo(ranges) {
    if (!ranges || ranges.every((range) => length(range) > LEAST_SPAN_M)) this.#zoom = ranges;
  }

  /** Zooms in by `factor`, and pans by `shares` of the width and the height. */
  move(factor, shares) {
    this.zoomTo((this.#zoom ?? this.#whole()).map((range, axis) => adjusted(range, factor, shares[axis])));
  }
}
