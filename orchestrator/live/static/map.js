// The route from above. Drag and scroll move it; a click goes to `onPick` with the place and the car there.

import { INK, linkStyle } from "./colours.js";
import { Surface, roundStep } from "./surface.js";
import { drawCar, drawDeadRadio, drawSignal } from "./symbols.js";

const LANE_M = 3.5;
const MARGIN_REM = 3.2;
const DRAG_PX = 4;

export class RouteMap {
  constructor(canvas, run, onPick) {
    this.run = run;
    this.surface = new Surface(canvas, () => this.draw());
    this.#listen(canvas, onPick);
  }

  /** Shows the whole route. */
  fit() {
    const span = (axis) => {
      const values = this.run.setup.layout.line_m.map((point) => point[axis]);
      return [Math.min(...values), Math.max(...values)];
    };
    const [[west, east], [south, north]] = [span(0), span(1)];
    this.size = [Math.max(20, east - west), Math.max(20, north - south)];
    this.middle = [(west + east) / 2, (south + north) / 2];
    this.centre = [...this.middle];
    this.zoom = 1;
    this.draw();
  }

  get #scale() {
    const { width, height, rem } = this.surface;
    const room = (pixels) => Math.max(rem, pixels - 2 * MARGIN_REM * rem);
    return this.zoom * Math.min(room(width) / this.size[0], room(height) / this.size[1]);
  }

  #toScreen({ x_m, y_m }) {
    const { width, height } = this.surface;
    return [width / 2 + (x_m - this.centre[0]) * this.#scale, height / 2 - (y_m - this.centre[1]) * this.#scale];
  }

  #toPlace({ offsetX, offsetY }) {
    const { width, height } = this.surface;
    return {
      x_m: this.centre[0] + (offsetX - width / 2) / this.#scale,
      y_m: this.centre[1] - (offsetY - height / 2) / this.#scale,
    };
  }

  draw() {
    const { surface, run } = this;
    if (!surface.clear() || !run.setup) return;
    const { rem } = surface;
    const { layout } = run.setup;
    const cars = run.cars();
    const length = Math.max(run.setup.car_length_m * this.#scale, Math.min(rem * 0.9, 8 * this.#scale), rem * 0.45);
    const roadWidth = Math.max(LANE_M * this.#scale, length * 1.1, rem * 0.8);
    const road = layout.line_m.map(([x_m, y_m]) => this.#toScreen({ x_m, y_m }));
    surface.line({ stroke: INK.kerb, width: roadWidth + 2 }, road);
    surface.line({ stroke: INK.road, width: roadWidth }, road);
    for (const { fault, stretch_m } of run.faults) if (fault.jam) this.#drawJam(fault.jam, stretch_m, roadWidth);

    const masts = layout.signals.map((signal) => this.#beside(signal, roadWidth / 2 + rem * 1.4));
    const points = cars.map((car) => this.#toScreen(car));
    this.#drawLinks([...points, ...masts], cars.length);
    layout.signals.forEach((signal, index) => {
      const lit = run.tick?.colours[index];
      const stopLine = [-0.7, 0.7].map((side) => this.#beside(signal, roadWidth * side));
      surface.line({ stroke: INK[lit] ?? INK.dim, width: rem * 0.25 }, stopLine);
      if ((layout.length_m / layout.signals.length) * this.#scale < rem * 2.5) return;
      const [x, y] = masts[index];
      drawSignal(surface, x, y, lit, rem * 0.24);
      const [labelX, labelY] = this.#beside(signal, roadWidth / 2 + rem * 2.9);
      surface.text(index, labelX, labelY);
      if (run.isDead(run.setup.fleet_size + index)) drawDeadRadio(surface, x + rem * 0.6, y - rem);
    });
    cars.forEach((car, vehicle) => {
      const [x, y] = points[vehicle];
      if (surface.shows(x, y, length)) drawCar(surface, { x, y, angle: -car.heading_rad, length }, run.look(vehicle));
    });
    this.#drawScaleBar();
  }

  /** The point so many pixels to the right of a pose. */
  #beside(pose, pixels) {
    const [x, y] = this.#toScreen(pose);
    return [x + Math.sin(pose.heading_rad) * pixels, y + Math.cos(pose.heading_rad) * pixels];
  }

  /** Links between cars bow out to the side, or the cars would hide them. */
  #drawLinks(antennas, fleetSize) {
    for (const [sender, receiver, share] of this.run.tick?.links ?? []) {
      const [[x0, y0], [x1, y1]] = [antennas[sender], antennas[receiver]];
      const between = sender < fleetSize;
      const bow = between ? 0.6 : 0;
      const style = { ...linkStyle(share, this.surface.rem * 0.7), alpha: between ? 0.9 : 0.4 };
      this.surface.shape(style, (pen) => {
        pen.moveTo(x0, y0);
        pen.quadraticCurveTo((x0 + x1) / 2 + (y1 - y0) * bow, (y0 + y1) / 2 - (x1 - x0) * bow, x1, y1);
      });
    }
  }

  /** A zone is a disc on the map, or a stretch of the route. */
  #drawJam(jam, stretch, roadWidth) {
    const { surface } = this;
    if (stretch) {
      const points = stretch.map(([x_m, y_m]) => this.#toScreen({ x_m, y_m }));
      surface.line({ stroke: INK.red, alpha: 0.25, width: roadWidth + surface.rem * 1.5 }, points);
      return;
    }
    const [x, y] = this.#toScreen(jam);
    const radius = jam.radius_m * this.#scale;
    surface.disc({ fill: INK.red, alpha: 0.15 }, x, y, radius);
    surface.disc({ stroke: INK.red, width: surface.rem * 0.1, dash: [surface.rem * 0.4] }, x, y, radius);
    surface.text("jammed", x, y - radius - surface.rem * 0.6, { colour: INK.red, weight: 600 });
  }

  #drawScaleBar() {
    const { surface } = this;
    const metres = roundStep((surface.rem * 2.5) / this.#scale);
    const [left, y] = [surface.rem, surface.height - surface.rem];
    const right = left + metres * this.#scale;
    surface.line({ stroke: INK.dim }, [[left, y - 4], [left, y], [right, y], [right, y - 4]]);
    surface.text(`${metres} m`, (left + right) / 2, y - surface.rem * 0.7);
  }

  #carAt({ offsetX, offsetY }) {
    const distances = this.run.cars().map((car) => {
      const [x, y] = this.#toScreen(car);
      return Math.hypot(x - offsetX, y - offsetY);
    });
    const nearest = Math.min(...distances);
    return nearest < this.surface.rem * 2 ? distances.indexOf(nearest) : null;
  }

  #listen(canvas, onPick) {
    let grip = null;
    const holdUnder = (event, place) => {
      const now = this.#toPlace(event);
      this.centre = [this.centre[0] + place.x_m - now.x_m, this.centre[1] + place.y_m - now.y_m];
      this.draw();
    };
    const on = (type, handle) =>
      canvas.addEventListener(type, (event) => this.run.setup && handle(event), { passive: false });
    on("pointerdown", (event) => {
      grip = { place: this.#toPlace(event), x: event.offsetX, y: event.offsetY, dragged: false };
      canvas.setPointerCapture(event.pointerId);
    });
    on("pointermove", (event) => {
      if (!grip) return;
      grip.dragged ||= Math.hypot(event.offsetX - grip.x, event.offsetY - grip.y) > DRAG_PX;
      if (grip.dragged) holdUnder(event, grip.place);
    });
    on("pointerup", (event) => {
      if (grip && !grip.dragged) onPick(grip.place, this.#carAt(event));
    });
    on("lostpointercapture", () => (grip = null));
    on("wheel", (event) => {
      event.preventDefault();
      const place = this.#toPlace(event);
      this.zoom = Math.max(0.5, Math.min(500, this.zoom * Math.exp(-event.deltaY * 0.002)));
      holdUnder(event, place);
    });
    on("dblclick", () => this.fit());
  }
}
