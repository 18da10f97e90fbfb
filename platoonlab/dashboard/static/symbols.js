// Cars and signals, as both the map and the close-up draw them.

import { INK } from "./colours.js";

const LEAST_DETAILED_REM = 1.2;
const CAR_WIDTH_M = 1.9;

/** `car` is {x, y, angle, length} in pixels, and the `scale` in pixels a metre. */
export function drawCar(surface, car, { colour, mode, followed, dead }) {
  const { pen, rem } = surface;
  const { length } = car;
  const width = Math.max(CAR_WIDTH_M * car.scale, Math.min(length * 0.62, rem * 0.55));
  const body = (grow) => () =>
    pen.roundRect(-length / 2 - grow, -width / 2 - grow, length + 2 * grow, width + 2 * grow, width * 0.3 + grow);
  pen.save();
  pen.translate(car.x, car.y);
  pen.rotate(car.angle);
  if (followed) surface.shape({ stroke: INK.text, width: rem * 0.1 }, body(rem * 0.17));
  if (mode === "lost") surface.shape({ fill: INK.ground, stroke: INK.red, width: rem * 0.13 }, body(0));
  else surface.shape({ fill: colour }, body(0));
  if (length >= rem * LEAST_DETAILED_REM) {
    surface.shape({ fill: INK.ground, alpha: 0.6 }, () => {
      pen.roundRect(length * 0.16, -width * 0.38, length * 0.13, width * 0.76, [1, width * 0.2, width * 0.2, 1]);
      pen.roundRect(-length * 0.4, -width * 0.34, length * 0.07, width * 0.68, width * 0.1);
    });
  }
  pen.restore();
  if (dead) drawDeadRadio(surface, car.x, car.y - width / 2 - rem * 0.5);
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
