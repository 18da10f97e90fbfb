// A canvas that fills its box, sharp on any screen. `rem` lets drawings scale with the text around them.

import { INK } from "./ink.js";

export class Surface {
  constructor(canvas, redraw) {
    this.canvas = canvas;
    this.pen = canvas.getContext("2d");
    this.width = this.height = 0;
    new ResizeObserver(() => {
      const style = getComputedStyle(canvas);
      this.rem = parseFloat(style.fontSize);
      this.family = style.fontFamily;
      this.width = canvas.clientWidth;
      this.height = canvas.clientHeight;
      canvas.width = Math.round(this.width * devicePixelRatio);
      canvas.height = Math.round(this.height * devicePixelRatio);
      redraw();
    }).observe(canvas);
  }

  /** Returns false while there is no room to draw. */
  clear() {
    this.pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
    this.pen.clearRect(0, 0, this.width, this.height);
    this.pen.lineCap = this.pen.lineJoin = "round";
    return this.width > 0 && this.height > 0;
  }

  /** `trace` adds to the path; the style says how to fill and stroke it. */
  shape({ fill, stroke, width = 1, dash = [], alpha = 1 }, trace) {
    const pen = this.pen;
    pen.beginPath();
    trace(pen);
    pen.globalAlpha = alpha;
    if (fill) {
      pen.fillStyle = fill;
      pen.fill();
    }
    if (stroke) {
      pen.strokeStyle = stroke;
      pen.lineWidth = width;
      pen.setLineDash(dash);
      pen.stroke();
    }
    pen.globalAlpha = 1;
  }

  line(style, points) {
    this.shape(style, (pen) => points.forEach(([x, y]) => pen.lineTo(x, y)));
  }

  disc(style, x, y, radius) {
    this.shape(style, (pen) => pen.arc(x, y, radius, 0, 2 * Math.PI));
  }

  text(words, x, y, { colour = INK.dim, size = 0.8, align = "center", weight = 400 } = {}) {
    const pen = this.pen;
    pen.font = `${weight} ${size * this.rem}px ${this.family}`;
    pen.fillStyle = colour;
    pen.textAlign = align;
    pen.textBaseline = "middle";
    pen.fillText(words, x, y);
  }

  shows(x, y, margin) {
    return x > -margin && x < this.width + margin && y > -margin && y < this.height + margin;
  }
}

/** The least of 1, 2, 5, 10, 20, ... that is `least` or more. */
export function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(least));
  return [1, 2, 5, 10].find((factor) => factor * power >= least) * power;
}
