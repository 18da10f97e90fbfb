// The route from above. A click goes to `onPick`, with the place and the car there.

import { Camera } from "./camera.js";
import { INK, linkStyle } from "./ink.js";
import { LANE_WIDTH_M, laneLines } from "./lanes.js";
import { Surface, roundStep } from "./surface.js";
import { drawCar, drawDeadRadio, drawOther, drawOutside, drawSignal } from "./symbols.js";

const LANE_M = 3.5;
const LEAST_MARKED_LANE_PX = 5;

export class RouteMap {
  #lanes = null;

  /** `controls` are the camera's `buttons` and `pageScrolls`. */
  constructor(canvas, scene, controls, onPick) {
    this.scene = scene;
    this.surface = new Surface(canvas, () => this.draw());
    this.camera = new Camera(this.surface, scene, {
      ...controls,
      onMove: () => this.draw(),
      onClick: (place) => onPick(place, this.#carAt(place)),
    });
  }

  begin() {
    this.camera.begin();
  }

  draw() {
    const { surface, scene, camera } = this;
    const { layout, lengthsM } = scene;
    if (!surface.clear() || !layout) return;
    const { rem } = surface;
    const cars = scene.cars();
    camera.track(cars[scene.followed]);
    const { scale } = camera;
    // Cars are drawn larger than life where they would be too small to see.
    const leastLength = Math.max(Math.min(rem * 0.9, 8 * scale), rem * 0.45);
    const roadWidth = Math.max(LANE_M * scale, rem * (layout.streets ? 0.4 : 0.85));
    if (this.#lanes?.layout !== layout) this.#lanes = { layout, ...laneLines(layout) };
    this.#drawStreets();
    const road = layout.line_m.map(([x_m, y_m]) => camera.toScreen({ x_m, y_m }));
    const laneWidth = LANE_WIDTH_M * scale;
    for (const [stroke, wider] of [[INK.kerb, 2], [INK.road, 0]]) {
      surface.line({ stroke, width: roadWidth + wider }, road);
      this.#drawLines({ stroke, width: laneWidth + wider + 0.5 }, this.#lanes.centres);
    }
    if (laneWidth > LEAST_MARKED_LANE_PX) this.#drawLines({ stroke: INK.dim, dash: [laneWidth, laneWidth * 1.5] }, this.#lanes.markings);
    for (const jam of scene.jams) this.#drawJam(jam, roadWidth);

    const roomy = (layout.length_m / layout.signals.length) * scale > rem * 4;
    const masts = layout.signals.map((signal) => this.#beside(signal, roomy ? roadWidth / 2 + rem * 1.4 : 0));
    const points = cars.map((car) => camera.toScreen(car));
    this.#drawLinks([...points, ...masts], cars.length);
    layout.signals.forEach((signal, index) => {
      const [x, y] = masts[index];
      const stopLine = [-0.7, 0.7].map((side) => this.#beside(signal, roadWidth * side));
      surface.line({ stroke: INK[scene.signalColours[index]] ?? INK.dim, width: rem * 0.25 }, stopLine);
      if (roomy) this.#drawMast(signal, index, x, y);
      if (scene.isDead(lengthsM.length + index)) drawDeadRadio(surface, x + rem * 0.6, y - rem * 0.7);
    });
    for (const other of scene.others()) {
      const [x, y] = camera.toScreen(other);
      const [length, width] = [other.length_m, other.width_m].map((metres) => Math.max(metres * scale, rem * 0.2));
      if (other.label) drawOutside(surface, x, y, other.label);
      else if (surface.shows(x, y, length)) drawOther(surface, { x, y, angle: -other.heading_rad, length, width });
    }
    cars.forEach((car, vehicle) => {
      const [x, y] = points[vehicle];
      const length = Math.max(lengthsM[vehicle] * scale, leastLength);
      if (!surface.shows(x, y, length)) return;
      drawCar(surface, scene, vehicle, car, { x, y, angle: -car.heading_rad, length, scale });
    });
    this.#drawScaleBar();
  }

  /** All kerbs go first, so that lanes join into streets. Lanes of one width are one path, for speed. */
  #drawStreets() {
    const byWidth = new Map();
    for (const { width_m, line_m } of this.scene.layout.streets ?? []) {
      if (!byWidth.has(width_m)) byWidth.set(width_m, []);
      byWidth.get(width_m).push(line_m);
    }
    for (const [stroke, wider] of [[INK.kerb, 1.5], [INK.road, 0.5]]) {
      for (const [widthM, lanes] of byWidth) this.#drawLines({ stroke, width: widthM * this.camera.scale + wider }, lanes);
    }
  }

  #drawLines(style, lines) {
    this.surface.shape(style, (pen) => {
      for (const line of lines) {
        line.forEach(([x_m, y_m], index) => pen[index ? "lineTo" : "moveTo"](...this.camera.toScreen({ x_m, y_m })));
      }
    });
  }

  #drawMast(signal, index, x, y) {
    const { surface, scene } = this;
    const { rem } = surface;
    drawSignal(surface, x, y, scene.signalColours[index], rem * 0.24);
    const roadIsUpright = Math.abs(Math.sin(signal.heading_rad)) > 0.7;
    const [labelX, labelY, align] = roadIsUpright ? [x, y + rem * 1.6, "center"] : [x + rem * 0.8, y, "left"];
    surface.text(scene.signalNames[index], labelX, labelY, { size: 0.7, align });
  }

  /** The point so many pixels to the right of a pose. */
  #beside(pose, pixels) {
    const [x, y] = this.camera.toScreen(pose);
    return [x + Math.sin(pose.heading_rad) * pixels, y + Math.cos(pose.heading_rad) * pixels];
  }

  /** Links between cars bow out to the side, or the cars would hide them. */
  #drawLinks(antennas, fleetSize) {
    for (const [sender, receiver, share] of this.scene.links) {
      const [[x0, y0], [x1, y1]] = [antennas[sender], antennas[receiver]];
      const between = sender < fleetSize;
      const bow = between ? Math.min(0.7, (this.surface.rem * 3) / Math.hypot(x1 - x0, y1 - y0)) : 0;
      const style = { ...linkStyle(share, this.surface.rem * 0.7), alpha: between ? 0.9 : 0.5 };
      this.surface.shape(style, (pen) => {
        pen.moveTo(x0, y0);
        pen.quadraticCurveTo((x0 + x1) / 2 + (y1 - y0) * bow, (y0 + y1) / 2 - (x1 - x0) * bow, x1, y1);
      });
    }
  }

  /** A zone is a disc on the map, or a stretch of the route. */
  #drawJam(jam, roadWidth) {
    const { surface } = this;
    if (jam.stretch_m) {
      const points = jam.stretch_m.map(([x_m, y_m]) => this.camera.toScreen({ x_m, y_m }));
      surface.line({ stroke: INK.red, alpha: 0.25, width: roadWidth + surface.rem * 1.5 }, points);
      return;
    }
    const [x, y] = this.camera.toScreen(jam);
    const radius = jam.radius_m * this.camera.scale;
    surface.disc({ fill: INK.red, alpha: 0.15 }, x, y, radius);
    surface.disc({ stroke: INK.red, width: surface.rem * 0.1, dash: [surface.rem * 0.4] }, x, y, radius);
    surface.text("jammed", x, y - radius - surface.rem * 0.6, { colour: INK.red, weight: 600 });
  }

  #drawScaleBar() {
    const { surface } = this;
    const metres = roundStep((surface.rem * 2.5) / this.camera.scale);
    const [left, y] = [surface.rem, surface.height - surface.rem * 0.3];
    const right = left + metres * this.camera.scale;
    surface.line({ stroke: INK.dim }, [[left, y - 4], [left, y], [right, y], [right, y - 4]]);
    surface.text(`${metres} m`, (left + right) / 2, y - surface.rem * 0.7);
  }

  #carAt({ x_m, y_m }) {
    const { lengthsM } = this.scene;
    const distancesM = this.scene
      .cars()
      .map((car, vehicle) => Math.hypot(car.x_m - x_m, car.y_m - y_m) - lengthsM[vehicle] / 2);
    const nearestM = Math.min(...distancesM);
    return nearestM * this.camera.scale < this.surface.rem * 2 ? distancesM.indexOf(nearestM) : null;
  }
}
