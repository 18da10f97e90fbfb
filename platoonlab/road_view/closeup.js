// The road round the followed car, straightened out: gaps, speeds, modes and who hears whom.

import { ALARMS, INK, linkStyle } from "./ink.js";
import { LANE_WIDTH_M, laneStrips, leftOfLineM } from "./lanes.js";
import { Surface } from "./surface.js";
import { drawCar, drawDeadRadio, drawOther, drawSignal } from "./symbols.js";

const SPAN_M = { least: 130, most: 300 };
const CARS_IN_VIEW = 10;
/** A car this far from the rest is left out of the picture, which would otherwise shrink for its sake. */
const STRAGGLER_M = 70;
const EASING_MS = 400;
const POST_EVERY_M = 20;
/** A narrow screen shows less road, and not smaller cars. */
const LEAST_REM_PER_M = 0.25;
const MOST_LANE_REM = 2.3;
/** Room above the road, for the signals. */
const SKY_REM = 3;

export class CloseUp {
  #view = null;

  constructor(canvas, scene, onPick) {
    this.scene = scene;
    this.surface = new Surface(canvas, () => this.draw());
    canvas.addEventListener("click", ({ offsetX }) => {
      const distances = (this.carsX ?? []).map((x) => Math.abs(x - offsetX));
      if (distances.length) onPick(distances.indexOf(Math.min(...distances)));
    });
  }

  /** Frames the followed car's neighbours, easing so that the picture does not jump when they change. */
  #frame(cars) {
    const { followed, lengthsM } = this.scene;
    const aheadM = this.scene
      .nearFollowed(CARS_IN_VIEW)
      .flatMap((vehicle) => [0, lengthsM[vehicle]].map((backM) => cars[vehicle].s_m - backM - cars[followed].s_m));
    const reachM = (side) =>
      aheadM
        .map((metres) => metres * side)
        .sort((a, b) => a - b)
        .reduce((reach, metres) => (metres > reach && metres < reach + STRAGGLER_M ? metres : reach), 0);
    const [rear, front] = [-reachM(-1) - 10, reachM(1) + 25];
    const roomM = this.surface.width / (this.surface.rem * LEAST_REM_PER_M);
    const spanM = Math.min(roomM, Math.max(SPAN_M.least, Math.min(SPAN_M.most, front - rear)));
    const middleM = Math.max(-spanM * 0.45, Math.min(spanM * 0.45, (rear + front) / 2));
    const now = performance.now();
    const eases = this.scene.gliding && this.#view?.followed === followed;
    const keep = eases ? Math.exp((this.#view.now - now) / EASING_MS) : 0;
    const eased = (wanted, key) => (keep ? wanted + (this.#view[key] - wanted) * keep : wanted);
    const fromM = cars[followed].s_m + middleM - spanM / 2;
    const leftsM = laneStrips(this.scene.layout, fromM, fromM + spanM).flatMap(({ ends }) => ends.map((end) => end[1]));
    const wanted = { spanM, middleM, rightM: Math.min(...leftsM), leftM: Math.max(...leftsM) };
    const view = Object.fromEntries(Object.entries(wanted).map(([key, value]) => [key, eased(value, key)]));
    this.#view = { followed, now, ...view };
    return { ...view, middleM: cars[followed].s_m + view.middleM };
  }

  draw() {
    const { surface, scene } = this;
    const cars = scene.cars();
    surface.canvas.classList.toggle("lanes", Boolean(scene.layout?.lanes));
    if (!surface.clear() || !cars.length) return;
    const { rem, width, height } = surface;
    const { layout, lengthsM } = scene;
    const { spanM, middleM, rightM, leftM } = this.#frame(cars);
    const scale = width / spanM;
    const lapsAway = (sM) => (layout.closed ? Math.round((sM - middleM) / layout.length_m) : 0);
    const x = (sM) => width / 2 + (sM - lapsAway(sM) * layout.length_m - middleM) * scale;
    const kerbY = height - rem * 3.15;
    const lanes = 1 + (leftM - rightM) / LANE_WIDTH_M;
    const laneHeight = lanes > 1 ? Math.min(rem * MOST_LANE_REM, (kerbY - rem * SKY_REM) / lanes) : rem * MOST_LANE_REM;
    const y = (metres) => kerbY - laneHeight * (0.5 + (metres - rightM) / LANE_WIDTH_M);
    const topY = kerbY - lanes * laneHeight;
    // Across the road the scale is the lanes', where they are drawn narrower than life.
    const across = Math.min(scale, laneHeight / LANE_WIDTH_M);

    const strips = laneStrips(layout, middleM - spanM / 2 - 1, middleM + spanM / 2 + 1);
    this.#drawLanes(strips, (sM, metres) => [width / 2 + (sM - middleM) * scale, y(metres)]);
    const firstPostM = Math.ceil((middleM - spanM / 2) / POST_EVERY_M) * POST_EVERY_M;
    for (let sM = firstPostM; sM < middleM + spanM / 2; sM += POST_EVERY_M) {
      surface.line({ stroke: INK.kerb, width: 2 }, [[x(sM), kerbY], [x(sM), kerbY - rem * 0.35]]);
    }
    this.carsX = cars.map((car, vehicle) => x(car.s_m - lengthsM[vehicle] / 2));
    const carsY = cars.map((car, vehicle) => y(leftOfLineM(layout, car, lengthsM[vehicle])));
    this.#drawLinks(topY + rem * 0.35);
    (layout.stop_lines ?? layout.signals.map(({ at_m }, index) => [at_m, index])).forEach(([atM, index]) => {
      const [lineX, lit] = [x(atM), scene.signalColours[index]];
      surface.line({ stroke: INK.kerb, width: 2 }, [[lineX, rem * 2], [lineX, kerbY]]);
      surface.line({ stroke: INK[lit] ?? INK.dim, width: rem * 0.25 }, [[lineX, topY], [lineX, kerbY]]);
      drawSignal(surface, lineX, rem * 1.8, lit, rem * 0.3);
      surface.text(scene.signalNames[index], lineX + rem * 0.9, rem * 2.2, { size: 0.7, align: "left" });
      if (scene.isDead(cars.length + index)) drawDeadRadio(surface, lineX + rem, rem);
    });
    for (const other of scene.others().filter(({ s_m }) => s_m !== null)) {
      const place = { x: x(other.s_m - other.length_m / 2), y: y(leftOfLineM(layout, other, other.length_m)) };
      drawOther(surface, { ...place, angle: 0, length: other.length_m * scale, width: other.width_m * across });
    }
    cars.forEach((car, vehicle) => {
      const [carX, length] = [this.carsX[vehicle], lengthsM[vehicle] * scale];
      if (!surface.shows(carX, kerbY, rem * 20)) return;
      drawCar(surface, scene, vehicle, car, { x: carX, y: carsY[vehicle], angle: 0, length, scale: across });
      const behindX = Math.max(...this.carsX.filter((otherX) => otherX < carX));
      const [gap, gapBehind] = [(car.gap_m ?? Infinity) * scale, carX - behindX - length];
      this.#label(car, vehicle, { x: carX, y: carsY[vehicle], length, gap, gapBehind, kerbY, topY });
    });
  }

  /** All kerbs go first, so that the lanes join into one road. `point` turns an s and a left into pixels. */
  #drawLanes(strips, point) {
    const edge = ({ ends }, side) => ends.map(([sM, metres]) => point(sM, metres + (side * LANE_WIDTH_M) / 2));
    for (const style of [{ stroke: INK.kerb, width: 3 }, { stroke: INK.road, fill: INK.road }]) {
      for (const strip of strips) this.surface.line(style, [...edge(strip, -1), ...edge(strip, 1).reverse()]);
    }
    const marking = { stroke: INK.dim, dash: [this.surface.rem * 0.6], alpha: 0.6 };
    for (const strip of strips.filter(({ isMarked }) => isMarked)) this.surface.line(marking, edge(strip, -1));
  }

  /** Arcs over the road, from each car's leader and from the car ahead. */
  #drawLinks(footY) {
    const { surface } = this;
    for (const [sender, receiver, share] of this.scene.links) {
      const [from, to] = [this.carsX[sender], this.carsX[receiver]];
      if (from === undefined || !(surface.shows(from, footY, 0) || surface.shows(to, footY, 0))) continue;
      const rise = (footY - surface.rem * 0.4) * Math.tanh((Math.abs(to - from) / surface.width) * 2.6);
      surface.shape({ ...linkStyle(share, surface.rem), alpha: 0.85 }, (pen) =>
        pen.ellipse((from + to) / 2, footY, Math.abs(to - from) / 2, rise, 0, Math.PI, 0),
      );
    }
  }

  #label(car, vehicle, { x, y, length, gap, gapBehind, kerbY, topY }) {
    const { surface } = this;
    const { rem } = surface;
    const below = kerbY + rem * 0.75;
    const room = length + Math.min(gap, gapBehind);
    surface.text(vehicle, x, below, { colour: INK.text, size: 0.9, weight: 700 });
    const alarm = ALARMS.get(car.mode);
    if (room > rem * 3.3 || alarm) surface.text(car.mode, x, below + rem * 1.8, { colour: alarm ?? INK.dim, size: 0.75 });
    if (room > rem * 3.3 || vehicle === this.scene.followed) {
      surface.text(`${Math.round(car.speed_mps * 3.6)} km/h`, x, below + rem * 0.95, { size: 0.75 });
    }
    if (gap < surface.width / 2 && length + gap > rem * 2.4) {
      // A gap that is too short to hold its figure is the one that matters most.
      const figureY = gap > rem * 3.2 ? y : topY - rem * 0.5;
      const decimals = length + gap > rem * 3.2 ? 1 : 0;
      surface.text(`${Math.max(0, car.gap_m).toFixed(decimals)} m`, x + (length + gap) / 2, figureY, { size: 0.75 });
    }
  }
}
