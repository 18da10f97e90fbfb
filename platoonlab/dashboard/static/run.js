// What the page knows of the run, as the server's stream tells it.

import { PlatoonColours } from "./colours.js";
import { Scene } from "./road_view.js";

const LONGEST_GLIDE_MS = 500;
const calm = matchMedia("(prefers-reduced-motion: reduce)");

export class Run extends Scene {
  setup = null;
  tick = null;
  status = "disconnected";
  pace = {};
  samples = [];
  missing = [];
  ending = null;
  #palette = null;
  #before = null;
  #othersBefore = new Map();
  #arrivedMs = 0;
  #glideMs = 0;

  /** Every stream begins with the setup and repeats the history, so a reconnection starts afresh. */
  begin(setup) {
    Object.assign(this, { setup, tick: null, samples: [], faults: [], followed: 0 });
    Object.assign(this, { layout: setup.layout, lengthsM: setup.car_lengths_m, signalColours: [], links: [], jams: [] });
    this.signalNames = setup.stations.slice(setup.fleet_size).map(({ name }) => name);
    this.#palette = new PlatoonColours();
  }

  update({ status, pace, faults, tick, samples, missing, ending }) {
    for (const sample of samples) sample.colours = this.#palette.paint(sample.platoon);
    this.samples.push(...samples);
    while (this.samples.length && this.samples[0].t_s < this.samples.at(-1).t_s - this.setup.history_s) {
      this.samples.shift();
    }
    Object.assign(this, { status, pace, faults, missing, ending });
    this.jams = faults.filter(({ fault }) => fault.jam).map(({ fault, stretch_m }) => ({ ...fault.jam, stretch_m }));
    if (!tick || tick.t_s === this.tick?.t_s) return;
    const now = performance.now();
    this.#othersBefore = new Map(this.others().map((other) => [other.name, other]));
    this.#before = this.tick && !calm.matches ? this.cars() : null;
    // A little longer than the usual wait for a tick, so that cars do not halt before a late one.
    this.#glideMs = 0.7 * this.#glideMs + 0.3 * Math.min(LONGEST_GLIDE_MS, (now - this.#arrivedMs) * 1.4);
    this.#arrivedMs = now;
    Object.assign(this, { tick, signalColours: tick.colours, links: tick.links });
    this.carColours = this.#palette.paint(tick.cars.map((car) => car.platoon));
    tick.cars.forEach((car, vehicle) => (car.colour = this.carColours[vehicle]));
  }

  /** Whether the run still takes commands. */
  get open() {
    return ["waiting", "running", "paused"].includes(this.status);
  }

  /** Whether the radio of the station at this place in the setup is dead. */
  isDead(station) {
    const { name } = this.setup.stations[station];
    return Boolean(this.tick?.lost[name]) || this.faults.some(({ fault, begun }) => begun && fault.dead?.includes(name));
  }

  get gliding() {
    return Boolean(this.tick && this.#before) && performance.now() - this.#arrivedMs < this.#glideMs;
  }

  /** The cars on their way from where they were drawn to where they are, so that ten ticks a second look smooth. */
  cars() {
    return (this.tick?.cars ?? []).map((car, vehicle) => this.#glided(car, this.#before?.[vehicle]));
  }

  others() {
    return (this.tick?.others ?? []).map((other) => this.#glided(other, this.#othersBefore.get(other.name)));
  }

  #glided(car, before) {
    if (!this.gliding || !before) return car;
    const left = 1 - (performance.now() - this.#arrivedMs) / this.#glideMs;
    const back = (key) => (car[key] === null ? null : car[key] + ((before[key] ?? car[key]) - car[key]) * left);
    return { ...car, x_m: back("x_m"), y_m: back("y_m"), s_m: back("s_m") };
  }
}
