// A value against simulated time, with the spells of faults shaded.

import { INK, Surface, roundStep } from "./road_view.js";

const LEAST_SPAN_S = 30;

export class Plot {
  /** The axis reaches at least to `leastTop`. `lines()` gives [{value(sample), colour(sample), bold}]. */
  constructor(canvas, run, leastTop, lines, whenEmpty = "") {
    Object.assign(this, { run, leastTop, lines, whenEmpty });
    this.surface = new Surface(canvas, () => this.draw());
  }

  draw() {
    const { surface, run } = this;
    if (!surface.clear() || !run.setup) return;
    const { rem, pen, width, height } = surface;
    const lines = this.lines();
    const box = { left: rem * 2.7, right: width - rem * 1.2, top: rem * 0.6, bottom: height - rem * 1.7 };
    if (box.bottom <= box.top || box.right <= box.left) return;
    const startS = run.samples[0]?.t_s ?? 0;
    const endS = Math.max(startS + LEAST_SPAN_S, run.samples.at(-1)?.t_s ?? 0);
    const highest = this.#highest(lines);
    const step = roundStep(highest / Math.max(2, Math.min(6, (box.bottom - box.top) / (rem * 1.6))));
    const top = Math.ceil(highest / step - 1e-9) * step;
    const x = (tS) => box.left + ((tS - startS) / (endS - startS)) * (box.right - box.left);
    const y = (value) => box.bottom - (value / top) * (box.bottom - box.top);

    for (let value = 0; value <= top + step / 2; value += step) {
      surface.line({ stroke: INK.rule }, [[box.left, y(value)], [box.right, y(value)]]);
      surface.text(+value.toFixed(2), box.left - rem * 0.45, y(value), { align: "right" });
    }
    const stepS = roundStep(((endS - startS) * rem * 3) / (box.right - box.left));
    for (let tS = Math.ceil(startS / stepS) * stepS; tS <= endS; tS += stepS) {
      surface.text(`${tS} s`, x(tS), box.bottom + rem * 0.9);
    }
    pen.save();
    pen.beginPath();
    pen.rect(box.left, box.top - 2, box.right - box.left + 2, box.bottom - box.top + 4);
    pen.clip();
    surface.shape({ fill: INK.red, alpha: 0.11 }, () => {
      run.samples.forEach((sample, index) => {
        const from = x(run.samples[index - 1]?.t_s ?? sample.t_s);
        if (sample.faulty) pen.rect(from, box.top, x(sample.t_s) - from, box.bottom - box.top);
      });
    });
    for (const line of lines) this.#drawLine(line, x, y);
    pen.restore();
    if (run.tick && !lines.some((line) => run.samples.some((sample) => line.value(sample) !== null))) {
      surface.text(this.whenEmpty, (box.left + box.right) / 2, (box.top + box.bottom) / 2, { size: 0.9 });
    }
  }

  #highest(lines) {
    let highest = this.leastTop;
    for (const line of lines) {
      for (const sample of this.run.samples) highest = Math.max(highest, line.value(sample) ?? 0);
    }
    return highest;
  }

  /** One stroke for each stretch of one colour; a missing value leaves a gap. */
  #drawLine(line, x, y) {
    const style = { width: this.surface.rem * (line.bold ? 0.16 : 0.09), alpha: line.bold ? 1 : 0.6 };
    let points = [];
    let stroke;
    for (const sample of this.run.samples) {
      const value = line.value(sample);
      if (value !== null) points.push([x(sample.t_s), y(value)]);
      if (value === null || line.colour(sample) !== stroke) {
        if (points.length > 1) this.surface.line({ ...style, stroke }, points);
        points = value === null ? [] : points.slice(-1);
        stroke = line.colour(sample);
      }
    }
    this.surface.line({ ...style, stroke }, points);
  }
}
