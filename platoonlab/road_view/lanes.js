// The lanes of a route that has several, from the `lanes` of layout.json.

export const LANE_WIDTH_M = 3.2;
const LANE_STEP_M = 4;

/** The pose of the route's line at an s. An open route runs on straight. */
function poseOnLine(layout, sM) {
  const { line_m, from_m, length_m, closed } = layout;
  const withinM = closed ? ((sM % length_m) + length_m) % length_m : sM;
  const place = ((withinM - from_m) / (length_m - from_m)) * (line_m.length - 1);
  const index = Math.max(0, Math.min(line_m.length - 2, Math.floor(place)));
  const [[x, y], [nextX, nextY]] = [line_m[index], line_m[index + 1]];
  const share = place - index;
  return { x_m: x + share * (nextX - x), y_m: y + share * (nextY - y), heading_rad: Math.atan2(nextY - y, nextX - x) };
}

/** How far a car's centre is left of the route's line. 0 on a road with one lane. */
export function leftOfLineM(layout, car, lengthM) {
  if (!layout.lanes) return 0;
  const { x_m, y_m, heading_rad } = poseOnLine(layout, car.s_m - lengthM / 2);
  return (car.y_m - y_m) * Math.cos(heading_rad) - (car.x_m - x_m) * Math.sin(heading_rad);
}

/** The lanes between two places. Each has the [s, left] of its centre at both ends, and whether it `isMarked`. */
export function laneStrips(layout, fromM, toM) {
  const sections = layout.lanes ?? [{ from_m: 0, left_m: [[0, 0]] }];
  return sections.flatMap(({ from_m, left_m, is_junction }, number) => {
    const [beginM, endM] = [number ? from_m : -Infinity, sections[number + 1]?.from_m ?? Infinity];
    if (endM <= fromM || beginM >= toM) return [];
    const lengthM = (Number.isFinite(endM) ? endM : layout.length_m) - from_m;
    return left_m.map(([first, last], lane) => {
      const leftAt = (sM) => first + (last - first) * Math.max(0, Math.min(1, (sM - from_m) / lengthM));
      const ends = [Math.max(beginM, fromM), Math.min(endM, toM)].map((sM) => [sM, leftAt(sM)]);
      return { ends, isMarked: lane > 0 && !is_junction };
    });
  });
}

/** For a map: the centre line of each lane, and the markings between lanes. */
export function laneLines(layout) {
  const strips = layout.lanes ? laneStrips(layout, layout.from_m, layout.length_m) : [];
  const trace = ({ ends: [[fromM, first], [toM, last]] }, shiftM) => {
    const steps = Math.ceil((toM - fromM) / LANE_STEP_M);
    return Array.from({ length: steps + 1 }, (_, step) => {
      const { x_m, y_m, heading_rad } = poseOnLine(layout, fromM + ((toM - fromM) * step) / steps);
      const leftM = first + ((last - first) * step) / steps + shiftM;
      return [x_m - leftM * Math.sin(heading_rad), y_m + leftM * Math.cos(heading_rad)];
    });
  };
  return {
    centres: strips.map((strip) => trace(strip, 0)),
    markings: strips.filter(({ isMarked }) => isMarked).map((strip) => trace(strip, -LANE_WIDTH_M / 2)),
  };
}
