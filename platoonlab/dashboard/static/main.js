// Joins the run's stream to the page. Updates only change the state; drawing waits for the screen.

import { FaultControls } from "./faults.js";
import { Figures } from "./figures.js";
import { Header } from "./header.js";
import { Notice } from "./notice.js";
import { byId } from "./page.js";
import { CloseUp, RouteMap } from "./road_view.js";
import { Run } from "./run.js";

const run = new Run();
const header = new Header(run);
const notice = new Notice(run);
const controls = new FaultControls(run, refresh);
const figures = new Figures(run, follow);
const closeUp = new CloseUp(byId("closeup"), run, follow);
const map = new RouteMap(byId("map"), run, { buttons: byId("views").children }, (place, vehicle) => {
  if (controls.aiming) controls.jam(place);
  else if (vehicle !== null) follow(vehicle);
});

let stale = false;
let scheduled = false;

function follow(vehicle) {
  run.followed = vehicle;
  refresh();
}

function refresh() {
  stale = true;
  if (!scheduled) requestAnimationFrame(draw);
  scheduled = true;
}

function draw() {
  scheduled = run.gliding;
  if (scheduled) requestAnimationFrame(draw);
  if (stale) for (const part of [header, notice, controls, figures]) part.show();
  stale = false;
  map.draw();
  closeUp.draw();
}

function begin(setup) {
  run.begin(setup);
  for (const part of [header, controls, figures, map]) part.begin();
}

const stream = new EventSource("api/stream");
stream.addEventListener("setup", ({ data }) => begin(JSON.parse(data)));
stream.addEventListener("update", ({ data }) => {
  const update = JSON.parse(data);
  if (update.setup) begin(update.setup);
  run.update(update);
  figures.log(update.events);
  if (run.ending) {
    stream.close();
    notice.fetchReport();
  }
  refresh();
});
stream.addEventListener("error", () => {
  run.status = "disconnected";
  refresh();
});
