// Cars and signals, as both the map and the close-up draw them.

import { ALARMS, INK } from "./ink.js";

const LEAST_DETAILED_REM = 1.2;
const CAR_WIDTH_M = 1.9;
const TRUCK_WIDTH_M = 2.5;
const LONGEST_CAR_M = 7;
const CAB_M = 2.3;
const TOUCHING_M = 0.05;
const BRAKE_LIGHTS_MPS2 = -0.5;

/** `place` is {x, y, angle, length} in pixels, and the `scale` in pixels a metre. */
export function drawCar(surface, scene, vehicle, car, place) {
  const { pen, rem } = surface;
  const { length, scale } = place;
  const isTruck = scene.lengthsM[vehicle] > LONGEST_CAR_M;
  const width = Math.max((isTruck ? TRUCK_WIDTH_M : CAR_WIDTH_M) * scale, Math.min(length * 0.62, rem * 0.55));
  const corner = width * (isTruck ? 0.12 : 0.3);
  const body = (grow) => () =>
    pen.roundRect(-length / 2 - grow, -width / 2 - grow, length + 2 * grow, width + 2 * grow, corner + grow);
  pen.save();
  pen.translate(place.x, place.y);
  pen.rotate(place.angle);
  if ((car.gap_m ?? Infinity) < TOUCHING_M) {
    const radius = Math.max(rem * 0.9, width);
    surface.disc({ fill: INK.red, alpha: 0.25 }, length / 2, 0, radius);
    surface.disc({ stroke: INK.red, width: rem * 0.1 }, length / 2, 0, radius);
  }
  if (vehicle === scene.followed) surface.shape({ stroke: INK.text, width: rem * 0.1 }, body(rem * 0.2));
  const fill = car.mode === "lost" ? INK.ground : car.colour;
  surface.shape({ fill, stroke: ALARMS.get(car.mode), width: rem * 0.13 }, body(0));
  if (length >= rem * LEAST_DETAILED_REM) {
    surface.shape({ fill: INK.ground, alpha: 0.6 }, () =>
      isTruck ? traceCab(pen, length, width, scale) : traceWindows(pen, length, width),
    );
    if (car.accel_mps2 < BRAKE_LIGHTS_MPS2) {
      const lights = () => pen.rect(-length / 2 - rem * 0.22, -width * 0.42, rem * 0.22, width * 0.84);
      surface.shape({ fill: INK.red, alpha: 0.9 }, lights);
    }
  }
  pen.restore();
  if (scene.isDead(vehicle)) drawDeadRadio(surface, place.x, place.y - width / 2 - rem * 0.5);
}

/** A car that is none of ours: plain, so that the fleet stands out. */
export function drawOther(surface, { x, y, angle, length, width }) {
  const { pen } = surface;
  pen.save();
  pen.translate(x, y);
  pen.rotate(angle);
  surface.shape({ fill: INK.dim, alpha: 0.7 }, () => pen.roundRect(-length / 2, -width / 2, length, width, width * 0.25));
  if (length >= surface.rem * LEAST_DETAILED_REM) {
    surface.shape({ fill: INK.ground, alpha: 0.6 }, () => traceWindows(pen, length, width));
  }
  pen.restore();
}

/** A station of another stack: an antenna, since it has no body on the road. */
export function drawOutside(surface, x, y, label) {
  const { rem } = surface;
  surface.disc({ fill: INK.text }, x, y, rem * 0.18);
  surface.disc({ stroke: INK.text, width: rem * 0.08 }, x, y, rem * 0.45);
  surface.text(label, x, y - rem * 0.95, { size: 0.7, colour: INK.text });
}

function traceWindows(pen, length, width) {
  pen.roundRect(length * 0.16, -width * 0.38, length * 0.13, width * 0.76, [1, width * 0.2, width * 0.2, 1]);
  pen.roundRect(-length * 0.4, -width * 0.34, length * 0.07, width * 0.68, width * 0.1);
}

function traceCab(pen, length, width, scale) {
  pen.rect(length / 2 - CAB_M * scale, -width / 2, 0.25 * scale, width);
  pen.roundRect(length / 2 - 0.8 * scale, -width * 0.4, 0.5 * scale, width * 0.8, 1);
}

export function drawDeadRadio(surface, x, y) {
  const arm = surface.rem * 0.18;
  const stroke = { stroke: INK.ground, width: surface.rem * 0.12 };
  surface.disc({ fill: INK.red }, x, y, surface.rem * 0.45);
  for (const tilt of [-arm, arm]) surface.line(stroke, [[x - arm, y - tilt], [x + arm, y + tilt]]);
}

/** Three lamps in a housing, centred on the point. */
export function drawSignal(surface, x, y, lit, lampRadius) {
  const pitch = lampRadius * 2.4;
  surface.shape({ fill: INK.ground, stroke: INK.kerb }, (pen) =>
    pen.roundRect(x - pitch * 0.7, y - pitch * 1.7, pitch * 1.4, pitch * 3.4, pitch * 0.5),
  );
  ["red", "amber", "green"].forEach((lamp, row) => {
    const lampY = y + (row - 1) * pitch;
    if (lamp === lit) surface.disc({ fill: INK[lamp], alpha: 0.25 }, x, lampY, lampRadius * 2.1);
    surface.disc({ fill: INK[lamp], alpha: lamp === lit ? 1 : 0.16 }, x, lampY, lampRadius);
  });
}
