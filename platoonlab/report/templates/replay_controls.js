// The slider, the buttons and the clicks that move the replay.

const [slider, playButton, clock, rate, follow, readout, marks, map] = [
  "time", "play", "clock", "rate", "follow", "readout", "marks", "map",
].map((id) => document.getElementById(id));
const eventButtons = [...document.querySelectorAll(".events button")];
const charts = [...document.querySelectorAll(".timed")];
const [chartLeft, chartRight] = run.chartSpan;
let now = 0, frameRequest = null;

function show(time) {
  now = Math.min(Math.max(time, 0), endTime);
  const cars = carsAt(now), signalColours = signalColoursAt(now), car = cars[follow.value];
  drawMap(cars, signalColours, car);
  drawCloseUp(cars, signalColours, car);
  slider.value = now;
  clock.value = `${now.toFixed(1)} s`;
  readout.textContent = [
    `Car ${car.number}: ${car.mode}`,
    `at ${car.s.toFixed(1)} m`,
    `${(car.speed * 3.6).toFixed(1)} km/h`,
    `${car.accel.toFixed(1)} m/s²`,
    Number.isFinite(car.gap) ? `gap ${car.gap.toFixed(1)} m` : "no car ahead",
    car.platoon < 0 ? "in no platoon" : `platoon led by car ${car.platoon}`,
  ].join(" · ");
  const cursor = `${100 * (chartLeft + ((chartRight - chartLeft) * now) / endTime)}%`;
  for (const chart of charts) chart.style.setProperty("--cursor", cursor);
  for (const button of eventButtons) {
    const ago = now - button.dataset.t;
    button.classList.toggle("now", ago > -0.05 && ago < 2);
  }
}

function pause() {
  cancelAnimationFrame(frameRequest);
  frameRequest = null;
  playButton.textContent = "Play";
}

function play() {
  if (now >= endTime) now = 0;
  playButton.textContent = "Pause";
  let before = null;
  const advance = (milliseconds) => {
    show(now + (rate.value * (milliseconds - (before ?? milliseconds))) / 1000);
    before = milliseconds;
    if (now < endTime) frameRequest = requestAnimationFrame(advance);
    else pause();
  };
  frameRequest = requestAnimationFrame(advance);
}

function jumpTo({ t, vehicle }) {
  pause();
  if (vehicle) follow.value = vehicle;
  show(Number(t));
}

playButton.onclick = () => (frameRequest === null ? play() : pause());
slider.oninput = () => show(slider.valueAsNumber);
follow.onchange = window.onresize = () => show(now);
map.onclick = ({ offsetX, offsetY }) => {
  const place = mapProjection(map.clientWidth, map.clientHeight);
  const distances = carsAt(now).map((car) => place(car.x, car.y)).map(([x, y]) => Math.hypot(x - offsetX, y - offsetY));
  follow.value = distances.indexOf(Math.min(...distances));
  show(now);
};
for (const chart of charts) {
  chart.onclick = ({ offsetX }) => {
    jumpTo({ t: (endTime * (offsetX / chart.clientWidth - chartLeft)) / (chartRight - chartLeft) });
    document.getElementById("replay").scrollIntoView({ behavior: "smooth" });
  };
}
for (const button of eventButtons) {
  button.onclick = () => jumpTo(button.dataset);
  const mark = marks.appendChild(document.createElement("i"));
  mark.className = button.className;
  mark.style.left = `${(100 * button.dataset.t) / endTime}%`;
}

// The report opens where it first went wrong.
jumpTo(document.querySelector(".events .bad")?.dataset ?? { t: 0 });
