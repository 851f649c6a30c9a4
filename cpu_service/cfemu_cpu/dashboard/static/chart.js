// One chart of metrics over the rounds, with the events marked on it.

import { element, setText } from "./dom.js";
import { abbreviated, precise, shortened } from "./format.js";
import { setLegend } from "./legend.js";
import { Plot } from "./plot.js";
import { Reader } from "./reader.js";

const MOST_DOTTED_ROUNDS = 20;
const LONGEST_MARK = 40;
const MARK_ROWS = 5;
const ROW_PX = 12;
const FLAG_GAP_PX = 4;

const exponential = (value) => (value ? value.toExponential(1).replace(".0", "") : "0");

/** With 0 in it, so that noise does not look like a trend; logarithmic once collisions dwarf the noise. */
function valueAxis({ unit, mayBeLog }, lines, headroom) {
  const values = lines.flatMap((line) => line.values).filter((value) => value !== null);
  const low = values.reduce((least, value) => Math.min(least, value), Infinity);
  const high = values.reduce((most, value) => Math.max(most, value), 0);
  if (mayBeLog && low > 0 && high > 10 * low) {
    const range = [low / 1.3, high * (high / low) ** headroom];
    return { title: unit, range, log: true, format: exponential };
  }
  const least = Math.min(low, 0);
  const range = [-0.03, 1 + headroom].map((share) => least + share * (high - least || 1));
  return { title: unit, range, format: mayBeLog && high < 0.01 ? exponential : abbreviated };
}

export class Chart {
  #kind;
  #title = element("h2");
  #legend = element("ul", { class: "legend" });
  #plot;
  #reader;
  #shown = null;

  /** `kind` has a `unit`, and perhaps `mayBeLog`. */
  constructor(kind) {
    this.#kind = kind;
    const node = element("div", { class: "plot chart", role: "application" });
    const heading = element("div", { class: "bar" }, this.#title, this.#legend);
    this.card = element("section", { class: "card" }, heading, node);
    this.#plot = new Plot(node, () => this.#shown && this.#paint(this.#shown));
    this.#reader = new Reader(this.#plot, { places: () => this.#shown?.rounds ?? [], describe: (index) => this.#describe(index) });
  }

  setTitle(title) {
    setText(this.#title, title);
    this.#plot.node.ariaLabel = `${title} over the rounds`;
  }

  /**
   * `lines` are { name, rounds, values, colour, dashes }, `marks` are { round, text, colour }, and `rounds` are those
   * of all lines. A new `subject` ends the zoom.
   */
  draw(shown) {
    if (shown.subject !== this.#shown?.subject) this.#reader.reset();
    this.#shown = shown;
    setLegend(this.#legend, shown.keys);
    this.#plot.repaint();
  }

  #describe(index) {
    const { rounds, lines, marks } = this.#shown;
    const round = rounds[index];
    const values = lines
      .map((line) => [line.name, line.values[line.rounds.indexOf(round)]])
      .filter(([, value]) => value !== undefined)
      .map(([name, value]) => `${name}: ${precise(value)}`);
    // A sampled series may not have the round of an event.
    const since = marks.filter((mark) => mark.round <= round && mark.round > (rounds[index - 1] ?? round - 1));
    return [`Round ${round}`, ...values, ...since.map((mark) => mark.text)].join("\n");
  }

  #paint({ lines, marks, xAxis }) {
    const range = this.#reader.range(xAxis.range);
    const visible = marks.filter(({ round }) => round >= range[0] && round <= range[1]);
    const rowsPx = ROW_PX * Math.min(visible.length, MARK_ROWS);
    const headroom = 0.1 + rowsPx / (this.#plot.area.height - rowsPx);
    this.#plot.begin({ ...xAxis, range }, valueAxis(this.#kind, lines, headroom), { grid: true });
    this.#paintMarks(visible);
    for (const line of lines) this.#paintLine(line);
    this.#reader.paint();
  }

  #paintLine({ rounds, values, colour, dashes }) {
    const plot = this.#plot;
    const points = values.map((value, index) => (value === null ? null : [plot.x.pixel(rounds[index]), plot.y.pixel(value)]));
    plot.pen(colour, 1.6, dashes);
    plot.context.lineJoin = "bevel";
    plot.context.beginPath();
    // A round without a value is a gap in the line.
    points.forEach((point, index) => point && plot.context[points[index - 1] ? "lineTo" : "moveTo"](...point));
    plot.context.stroke();

    const isAlone = (index) => !points[index - 1] && !points[index + 1];
    plot.pen(colour, 1.2);
    points.forEach((point, index) => {
      if (!point || (points.length > MOST_DOTTED_ROUNDS && !isAlone(index))) return;
      plot.circle(point, 3);
      plot.context[dashes.length ? "stroke" : "fill"]();
    });
  }

  /**
   * Each gets a line, and the newest a row each, in which the text is a flag on that line. A flag points back in time
   * if there is room, and the rows are so ordered that it meets no line whose flag points the same way.
   */
  #paintMarks(marks) {
    const plot = this.#plot;
    const { left, right, top, bottom } = plot.area;
    const placed = marks.map((mark) => ({ ...mark, x: plot.x.pixel(mark.round) }));
    const pointsRight = ({ x, text }) => x - left < Math.min(plot.context.measureText(text).width + FLAG_GAP_PX, right - x);
    const newest = placed.slice(-MARK_ROWS);
    const rows = [...newest.filter(pointsRight), ...newest.filter((mark) => !pointsRight(mark)).reverse()];
    for (const mark of placed) {
      plot.pen(mark.colour, 1, [3, 3]);
      plot.line([mark.x, top + ROW_PX * (rows.includes(mark) ? rows.indexOf(mark) + 1 : rows.length)], [mark.x, bottom]);
    }
    rows.forEach((mark, row) => {
      const { x, text, colour } = mark;
      const roomPx = (pointsRight(mark) ? right - x : x - left) - FLAG_GAP_PX;
      let length = LONGEST_MARK;
      while (length > 1 && plot.context.measureText(shortened(text, length)).width > roomPx) length -= 1;
      const [side, align] = pointsRight(mark) ? [1, "left"] : [-1, "right"];
      plot.label(colour, shortened(text, length), x + side * FLAG_GAP_PX, top + ROW_PX * (row + 0.5), align);
      plot.box(colour, x - 1, top + ROW_PX * row + 1, 2, ROW_PX - 1);
    });
  }
}
