// The recorded run at any time, drawn as a map and as a close-up of the road.

const run = JSON.parse(document.getElementById("replay-data").textContent);
const endTime = run.times.at(-1);
const INK = "#1c2430", MUTED = "#667085", ROAD = "#d5dae2", DANGER = "#c62828";
const ALARMING_MODES = { fallback: "#f2b01e", safety: DANGER, emergency: DANGER };
const CLOSE_UP_M = 150, TOUCHING_M = 0.05, LABEL_PX = 48;

const tracks = Object.fromEntries(
  Object.entries(run.tracks).map(([name, { stepsPerUnit, changes }]) => [
    name,
    changes.map((car) => {
      let steps = 0;
      return car.map((change) => (steps += change) / stepsPerUnit);
    }),
  ]),
);

function carsAt(time) {
  const tick = Math.max(0, run.times.findLastIndex((recorded) => recorded <= time + 1e-6));
  const next = Math.min(tick + 1, run.times.length - 1);
  const share = next > tick ? (time - run.times[tick]) / (run.times[next] - run.times[tick]) : 0;
  return tracks.s.map((_, number) => {
    const held = (name) => tracks[name][number][tick];
    const smooth = (name) => held(name) + share * (tracks[name][number][next] - held(name));
    return {
      number,
      s: smooth("s"),
      x: smooth("x"),
      y: smooth("y"),
      speed: smooth("speed"),
      accel: smooth("accel"),
      gap: held("gap") > -1 ? smooth("gap") : Infinity,
      platoon: held("platoon"),
      mode: run.modes[held("mode")],
      colour: run.platoonColours[held("platoon")],
    };
  });
}

function signalColoursAt(time) {
  const colours = [];
  for (const [signal, colour, from] of run.phases) if (from <= time + 1e-6) colours[signal] = run.signalColours[colour];
  return colours;
}

function blankCanvas(id) {
  const canvas = document.getElementById(id);
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  Object.assign(pen, { font: "11px system-ui, sans-serif", textAlign: "center", textBaseline: "middle", lineJoin: "round" });
  return { pen, width, height };
}

function disc(pen, x, y, radius, fill, outline) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  Object.assign(pen, { fillStyle: fill, strokeStyle: outline, lineWidth: 1.5 });
  pen.fill();
  pen.stroke();
}

function label(pen, text, x, y, colour) {
  pen.fillStyle = colour;
  pen.fillText(text, x, y);
}

function mapProjection(width, height) {
  const points = [...run.layout.line_m, ...tracks.x.map((xs, car) => [xs[0], tracks.y[car][0]])];
  const [[west, east], [south, north]] = [0, 1].map((axis) => {
    const values = points.map((point) => point[axis]);
    return [Math.min(...values), Math.max(...values)];
  });
  const scale = Math.min((width - 70) / (east - west || 1), (height - 70) / (north - south || 1));
  return (x, y) => [width / 2 + (x - (west + east) / 2) * scale, height / 2 - (y - (south + north) / 2) * scale];
}

function drawMap(cars, signalColours, followed) {
  const { pen, width, height } = blankCanvas("map");
  const place = mapProjection(width, height);
  pen.beginPath();
  for (const [x, y] of run.layout.line_m) pen.lineTo(...place(x, y));
  Object.assign(pen, { strokeStyle: ROAD, lineWidth: 15, lineCap: "round" });
  pen.stroke();
  run.layout.signals.forEach((signal, number) => {
    const [x, y] = place(signal.x_m, signal.y_m);
    const [rightX, rightY] = [Math.sin(signal.heading_rad), Math.cos(signal.heading_rad)];
    pen.beginPath();
    pen.moveTo(x - 7 * rightX, y - 7 * rightY);
    pen.lineTo(x + 14 * rightX, y + 14 * rightY);
    Object.assign(pen, { strokeStyle: signalColours[number] ?? MUTED, lineWidth: 3 });
    pen.stroke();
    disc(pen, x + 20 * rightX, y + 20 * rightY, 8, signalColours[number] ?? MUTED, "white");
    label(pen, number, x + 20 * rightX, y + 20 * rightY + 0.5, "white");
  });
  for (const car of cars) {
    const at = place(car.x, car.y);
    if (car.gap < TOUCHING_M) disc(pen, ...at, 13, "#c6282840", DANGER);
    disc(pen, ...at, cars.length > 30 ? 3.5 : 5, car.colour, ALARMING_MODES[car.mode] ?? "white");
  }
  disc(pen, ...place(followed.x, followed.y), 8.5, "transparent", INK);
}

function drawCloseUp(cars, signalColours, followed) {
  const { pen, width } = blankCanvas("close-up");
  const scale = Math.max(5, width / CLOSE_UP_M), length = run.carLength * scale, lap = run.layout.length_m;
  const place = (s) => {
    const ahead = s - followed.s;
    return 0.68 * width + scale * (run.layout.closed ? ahead - lap * Math.round(ahead / lap) : ahead);
  };
  pen.fillStyle = ROAD;
  pen.fillRect(0, 42, width, 32);
  for (let s = 10 * Math.floor(followed.s / 10) - CLOSE_UP_M; s < followed.s + CLOSE_UP_M; s += 10) {
    pen.fillRect(0.68 * width + scale * (s - followed.s), 74, 1.5, 5);
  }
  run.layout.signals.forEach((signal, number) => {
    const x = place(signal.at_m), colour = signalColours[number] ?? MUTED;
    pen.fillStyle = colour;
    pen.fillRect(x, 16, 3, 58);
    disc(pen, x + 1.5, 12, 8, colour, "white");
    label(pen, number, x + 1.5, 12.5, "white");
  });
  const labelled = [];
  for (const car of [followed, ...cars]) {
    const middle = place(car.s) - length / 2;
    if (labelled.some((other) => Math.abs(other - middle) < LABEL_PX)) continue;
    labelled.push(middle);
    label(pen, `${Math.round(car.speed * 3.6)} km/h`, middle, 89, INK);
    label(pen, car.mode, middle, 104, MUTED);
  }
  for (const car of cars) {
    const front = place(car.s), middle = front - length / 2;
    if (car.gap < TOUCHING_M) disc(pen, front, 58, 17, "#c6282840", DANGER);
    pen.beginPath();
    pen.roundRect(front - length, 50, length, 16, [3, 7, 7, 3]);
    Object.assign(pen, { fillStyle: car.colour, strokeStyle: ALARMING_MODES[car.mode] ?? INK, lineWidth: 2 });
    pen.fill();
    if (car === followed || car.mode in ALARMING_MODES) pen.stroke();
    pen.fillStyle = DANGER;
    if (car.accel < -0.5) pen.fillRect(front - length - 3, 51, 3, 14);
    label(pen, car.number, middle, 58.5, "white");
    if (car.gap < 40) label(pen, `${Math.max(0, car.gap).toFixed(1)} m`, front + (car.gap * scale) / 2, 33, MUTED);
  }
}
