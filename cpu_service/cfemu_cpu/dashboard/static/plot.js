// A canvas with two axes and a tip. It is painted anew when its size or the theme changes.

import { scale, ticks } from "./axes.js";
import { element, setText } from "./dom.js";
import { COLOURS, onThemeChange } from "./theme.js";

const MARGIN = { left: 56, right: 10, top: 6, bottom: 34 };
const PIXELS_PER_TICK = { x: 60, y: 26 };
const FONT = '11px system-ui, "Segoe UI", sans-serif';

export class Plot {
  #paint;
  #canvas = element("canvas", { "aria-hidden": true });
  #tip = element("p", { class: "tip", role: "status" });
  #size = [0, 0];

  /** `paint` calls `begin`, and then draws on `context`. */
  constructor(node, paint) {
    this.node = node;
    this.#paint = paint;
    this.context = this.#canvas.getContext("2d");
    node.append(this.#canvas, this.#tip);
    new ResizeObserver(() => {
      this.#measure();
      this.repaint();
    }).observe(node);
    onThemeChange(() => this.repaint());
  }

  #measure() {
    const [width, height] = (this.#size = [this.node.clientWidth, this.node.clientHeight]);
    const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
    const { left, top } = MARGIN;
    this.area = { left, top, right, bottom, width: right - left, height: bottom - top };
  }

  repaint() {
    // Measuring forces a layout, so it is left to the observer unless the plot was hidden.
    if (!this.#size[0]) this.#measure();
    if (this.area.width > 0) this.#paint();
  }

  /** Clears the canvas, draws the axes, sets the scales `x` and `y`, and clips to the area between the axes. */
  begin(xAxis, yAxis, { grid = false } = {}) {
    const { context, area } = this;
    const [width, height] = this.#size.map((length) => Math.round(length * devicePixelRatio));
    if (this.#canvas.width !== width || this.#canvas.height !== height) Object.assign(this.#canvas, { width, height });
    context.reset();
    context.scale(devicePixelRatio, devicePixelRatio);
    context.font = FONT;
    this.x = scale(xAxis, area.left, area.right);
    this.y = scale(yAxis, area.bottom, area.top);
    this.#drawTicks(xAxis, yAxis, grid);
    this.#drawTitles(xAxis.title, yAxis.title);
    context.beginPath();
    context.rect(area.left, area.top, area.width, area.height);
    context.clip();
  }

  #drawTicks(xAxis, yAxis, grid) {
    const { area } = this;
    const label = (axis, value) => (axis.format ?? String)(value).replace(/^-/, "−");
    for (const value of ticks(xAxis, Math.max(area.width / PIXELS_PER_TICK.x, 2))) {
      const x = Math.round(this.x.pixel(value));
      this.box("link", x, area.bottom, 1, 4);
      this.text("muted", label(xAxis, value), x, area.bottom + 12, "center");
    }
    for (const value of ticks(yAxis, Math.max(area.height / PIXELS_PER_TICK.y, 2))) {
      const y = Math.round(this.y.pixel(value));
      if (grid) this.box("grid", area.left, y, area.width, 1);
      this.box("link", area.left - 4, y, 4, 1);
      this.text("muted", label(yAxis, value), area.left - 6, y, "right");
    }
    this.box("link", area.left - 1, area.top, 1, area.height);
    this.box("link", area.left - 1, area.bottom, area.width, 1);
  }

  #drawTitles(xTitle, yTitle) {
    const { area } = this;
    this.text("muted", xTitle, area.left + area.width / 2, area.bottom + 27, "center");
    this.upright("muted", yTitle, 7, area.top + area.height / 2, "center");
  }

  /** Colours go by their names in theme.js, and places in pixels. */
  pen(colour, lineWidth = 1, dashes = []) {
    Object.assign(this.context, { strokeStyle: COLOURS[colour], fillStyle: COLOURS[colour], lineWidth });
    this.context.setLineDash(dashes);
  }

  trace(...points) {
    this.context.beginPath();
    for (const [x, y] of points) this.context.lineTo(x, y);
  }

  line(...points) {
    this.trace(...points);
    this.context.stroke();
  }

  circle([x, y], radius) {
    this.context.beginPath();
    this.context.arc(x, y, radius, 0, 2 * Math.PI);
  }

  box(colour, x, y, width, height, opacity = 1) {
    Object.assign(this.context, { fillStyle: COLOURS[colour], globalAlpha: opacity });
    this.context.fillRect(x, y, width, height);
    this.context.globalAlpha = 1;
  }

  text(colour, text, x, y, textAlign = "left") {
    Object.assign(this.context, { fillStyle: COLOURS[colour], textAlign, textBaseline: "middle" });
    this.context.fillText(text, x, y);
  }

  /** Text with a rim of paper, which can be read over lines. */
  label(colour, text, x, y, textAlign = "left") {
    this.pen("paper", 3);
    Object.assign(this.context, { textAlign, textBaseline: "middle", lineJoin: "round" });
    this.context.strokeText(text, x, y);
    this.text(colour, text, x, y, textAlign);
  }

  faded(opacity, paint) {
    this.context.globalAlpha = opacity;
    paint();
    this.context.globalAlpha = 1;
  }

  /** Text that reads from the bottom up. */
  upright(colour, text, x, y, textAlign) {
    this.context.save();
    this.context.translate(x, y);
    this.context.rotate(-Math.PI / 2);
    this.text(colour, text, 0, 0, textAlign);
    this.context.restore();
  }

  shows([x, y]) {
    const { left, top, right, bottom } = this.area;
    return x >= left && x <= right && y >= top && y <= bottom;
  }

  /** The pixel of a pointer's event or of a touch. */
  pixelOf({ clientX, clientY }) {
    const { left, top } = this.node.getBoundingClientRect();
    return [clientX - left, clientY - top];
  }

  /** Shows `text` beside a pixel, on the side with more room. Without text, the tip goes. */
  tell(text = "", [x, y] = [0, 0]) {
    setText(this.#tip, text);
    if (!text) return;
    const [width] = this.#size;
    const sides = x < width / 2 ? { left: `${x + 12}px`, right: "" } : { left: "", right: `${width - x + 12}px` };
    Object.assign(this.#tip.style, sides, { top: `${y}px` });
  }
}
