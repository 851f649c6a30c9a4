// Reads a plot's values along its x axis, and zooms that axis, by pointer or by keys.

import { adjusted, clamped } from "./axes.js";

const LEAST_DRAG_PX = 6;
const LEAST_SPAN = 2;
const ZOOM_KEYS = { "+": 2, "=": 2, "-": 0.5 };

export class Reader {
  #plot;
  #source;
  #zoom = null;
  #at = null;
  #drag = null;

  /** `source.places()` gives the ascending x values, and `source.describe(index)` the text for one of them. */
  constructor(plot, source) {
    this.#plot = plot;
    this.#source = source;
    const { node } = plot;
    node.tabIndex = 0;
    node.onpointerdown = (event) => this.#press(event);
    node.onpointermove = (event) => this.#move(event);
    node.onpointerup = () => this.#release();
    node.onpointerleave = node.onpointercancel = node.onblur = () => this.#leave();
    node.ondblclick = () => this.#update(() => this.reset());
    node.onkeydown = (event) => this.#key(event);
  }

  reset() {
    this.#zoom = null;
  }

  /** The part of `whole` to show. A zoom ends when a live run has left it behind. */
  range(whole) {
    if (this.#zoom && (this.#zoom[1] <= whole[0] || this.#zoom[0] >= whole[1])) this.reset();
    return this.#zoom ?? whole;
  }

  /** The last step of painting the plot. */
  paint() {
    const plot = this.#plot;
    const { top, height } = plot.area;
    if (this.#drag) plot.box("ink", this.#drag[0], top, this.#drag[1] - this.#drag[0], height, 0.12);
    const index = this.#index();
    if (index === null) return plot.tell();
    const x = plot.x.pixel(this.#source.places()[index]);
    plot.box("ink", x, top, 1, height, 0.6);
    plot.tell(this.#source.describe(index), [x, top]);
  }

  #index() {
    const places = this.#source.places();
    if (this.#at === null || !places.length) return null;
    const distance = (index) => Math.abs(places[index] - this.#at);
    return places.reduce((nearest, _, index) => (distance(index) < distance(nearest) ? index : nearest), 0);
  }

  #update(change) {
    change();
    this.#plot.repaint();
  }

  #press(event) {
    if (event.button !== 0) return;
    const [x] = this.#plot.pixelOf(event);
    this.#drag = [x, x];
    this.#plot.node.setPointerCapture(event.pointerId);
    this.#move(event);
  }

  #move(event) {
    const { area, x } = this.#plot;
    if (!x) return;
    const pixel = clamped(this.#plot.pixelOf(event)[0], [area.left, area.right]);
    if (this.#drag) this.#drag[1] = pixel;
    this.#update(() => (this.#at = x.value(pixel)));
  }

  #release() {
    const ends = this.#drag?.toSorted((a, b) => a - b);
    if (ends && ends[1] - ends[0] >= LEAST_DRAG_PX) this.#zoomTo(ends.map(this.#plot.x.value));
    this.#update(() => (this.#drag = null));
  }

  #leave() {
    this.#update(() => (this.#at = this.#drag = null));
  }

  #zoomTo(range) {
    const places = this.#source.places();
    const span = range[1] - range[0];
    if (span >= LEAST_SPAN) this.#zoom = span > places.at(-1) - places[0] ? null : range;
  }

  #key(event) {
    const places = this.#source.places();
    if (event.ctrlKey || event.metaKey || event.altKey || !places.length) return;
    const [index, last] = [this.#index(), places.length - 1];
    const next = { ArrowLeft: (index ?? last + 1) - 1, ArrowRight: (index ?? -1) + 1, Home: 0, End: last }[event.key];
    if (next !== undefined) this.#at = places[clamped(next, [0, last])];
    else if (event.key === "0") this.reset();
    else if (!(event.key in ZOOM_KEYS)) return;
    event.preventDefault();
    this.#update(() => this.#follow(ZOOM_KEYS[event.key]));
  }

  /** Zooms by `factor`, if there is one, and keeps the place that is read in the middle. */
  #follow(factor) {
    if (!factor && !this.#zoom) return;
    const { area, x } = this.#plot;
    const [low, high] = [area.left, area.right].map(x.value);
    const offCentre = this.#at === null ? 0 : (this.#at - (low + high) / 2) / (high - low);
    this.#zoomTo(adjusted([low, high], factor ?? 1, offCentre));
  }
}
