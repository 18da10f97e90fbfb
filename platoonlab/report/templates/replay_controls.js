// The slider, the buttons and the clicks that move the replay.

const [slider, playButton, clock, rate, follow, readout, belief, marks, views] = [
  "time", "play", "clock", "rate", "follow", "readout", "belief", "marks", "views",
].map((id) => document.getElementById(id));
const eventButtons = [...document.querySelectorAll(".events button")];
const charts = [...document.querySelectorAll(".timed")];
const [chartLeft, chartRight] = run.chartSpan;
let now = 0, frameRequest = null;

const replay = new Replay();
const closeUp = new CloseUp(document.getElementById("close-up"), replay, pick);
const mapControls = { buttons: views.children, pageScrolls: true };
const map = new RouteMap(document.getElementById("map"), replay, mapControls, (_, vehicle) => pick(vehicle));

function pick(vehicle) {
  follow.value = vehicle ?? follow.value;
  show(now);
}

function show(time) {
  now = Math.min(Math.max(time, 0), endTime);
  replay.followed = Number(follow.value);
  replay.moveTo(now);
  map.draw();
  closeUp.draw();
  const car = replay.cars()[replay.followed];
  slider.value = now;
  clock.value = `${now.toFixed(1)} s`;
  readout.textContent = [
    `Car ${replay.followed}: ${car.mode}`,
    `at ${car.s_m.toFixed(1)} m`,
    `${(car.speed_mps * 3.6).toFixed(1)} km/h`,
    `${car.accel_mps2.toFixed(1)} m/s²`,
    car.gap_m === null ? "no car ahead" : `gap ${car.gap_m.toFixed(1)} m`,
    car.platoon < 0 ? "in no platoon" : `platoon led by car ${car.platoon}`,
  ].join(" · ");
  belief.textContent = replay.belief;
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
  replay.playing = false;
  playButton.textContent = "Play";
}

function play() {
  if (now >= endTime) now = 0;
  replay.playing = true;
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

/** From elsewhere on the page. */
function goTo(moment) {
  jumpTo(moment);
  document.getElementById("replay").scrollIntoView({ behavior: "smooth" });
}

playButton.onclick = () => (frameRequest === null ? play() : pause());
slider.oninput = () => show(slider.valueAsNumber);
follow.onchange = () => show(now);
for (const chart of charts) {
  chart.onclick = ({ offsetX }) => goTo({ t: (endTime * (offsetX / chart.clientWidth - chartLeft)) / (chartRight - chartLeft) });
}
for (const button of document.querySelectorAll(".account button")) button.onclick = () => goTo(button.dataset);
for (const button of eventButtons) {
  button.onclick = () => jumpTo(button.dataset);
  const mark = marks.appendChild(document.createElement("i"));
  mark.className = button.className;
  mark.style.left = `${(100 * button.dataset.t) / endTime}%`;
}

map.begin();
// The report opens where it first went wrong.
jumpTo(document.querySelector(".events .bad")?.dataset ?? { t: 0 });
