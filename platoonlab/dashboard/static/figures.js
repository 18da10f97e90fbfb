// The plots, the figures above them, the platoons and the events.

import { INK, deliveryColour } from "./road_view.js";
import { byId, counted, element, setChildren, setText } from "./page.js";
import { Plot } from "./plot.js";

const KMH = 3.6;
const MOST_LINES = 24;
const MOST_EVENTS = 200;
const ROLES = ["front", "leader"];
const HARMS = { collision: "collision", red_violation: "red-light violation" };
/** Beyond this a car is not following anyone, and its gap would flatten all the others. */
const LONGEST_GAP_M = 60;

export class Figures {
  #plotted = null;

  constructor(run, onFollow) {
    Object.assign(this, { run, onFollow });
    byId("followed").addEventListener("change", ({ target }) => onFollow(target.selectedIndex));
    const perCar = (read) => () =>
      run.nearFollowed(MOST_LINES).map((vehicle) => ({
        value: (sample) => read(sample, vehicle),
        colour: (sample) => sample.colours[vehicle],
        bold: vehicle === run.followed,
      }));
    const delivery = {
      value: ({ delivery_ratio }) => delivery_ratio && delivery_ratio * 100,
      colour: ({ delivery_ratio }) => deliveryColour(Math.round(delivery_ratio * 20) / 20),
      bold: true,
    };
    const gap = ({ gap_m }, vehicle) => (gap_m[vehicle] > LONGEST_GAP_M ? null : gap_m[vehicle]);
    this.plots = [
      new Plot(byId("delivery-plot"), run, 100, () => [delivery], "No radio in range"),
      new Plot(byId("speed-plot"), run, 30, perCar(({ speed_mps }, vehicle) => speed_mps[vehicle] * KMH)),
      new Plot(byId("gap-plot"), run, 10, perCar(gap), `No car within ${LONGEST_GAP_M} m`),
      new Plot(byId("fuel-plot"), run, 10, perCar(({ fuel_ml }, vehicle) => fuel_ml[vehicle])),
      ...ROLES.map((role) => {
        const age = (sample, vehicle) => sample[`${role}_age_ms`][vehicle];
        return new Plot(byId(`${role}-age-plot`), run, 200, perCar(age), "No follower with a radio");
      }),
    ];
  }

  begin() {
    const cars = Array.from({ length: this.run.setup.fleet_size }, (_, vehicle) => new Option(`car ${vehicle}`));
    byId("followed").replaceChildren(...cars);
    byId("events").replaceChildren();
    this.log(this.run.setup.warnings.map((text) => ({ t_s: 0, kind: "warning", text: `Warning: ${text}` })));
    for (const id of ["delivery", "speed", "gap", "fuel", "front-age", "leader-age"]) setText(byId(id), "–");
    for (const id of ["tally", "platoons"]) setChildren(byId(id), []);
  }

  log(events) {
    const list = byId("events");
    for (const { t_s, kind, text, harmful } of events) {
      const parts = [element("time", {}, `${t_s.toFixed(1)} s`), element("span", {}, text)];
      const row = element("li", { className: harmful ? "harm" : "" }, ...parts);
      row.dataset.kind = kind;
      list.prepend(row);
    }
    while (list.children.length > MOST_EVENTS) list.lastChild.remove();
  }

  show() {
    const { setup, tick, samples, followed } = this.run;
    if (!setup) return;
    if (this.#plotted?.sample !== samples.at(-1) || this.#plotted?.followed !== followed) {
      this.#plotted = { sample: samples.at(-1), followed };
      this.#showPlots();
    }
    if (!tick) return;
    const { cars, channel, event_counts } = tick;
    const total = (key) => cars.reduce((sum, car) => sum + car[key], 0);
    const share = channel.delivery_ratio ?? null;
    const leastGapM = Math.min(...cars.map((car) => car.gap_m ?? Infinity));
    setText(byId("delivery"), share === null ? "–" : `${(share * 100).toFixed(0)}%`);
    byId("delivery").style.color = share === null ? INK.dim : deliveryColour(share);
    setText(byId("speed"), ((total("speed_mps") / cars.length) * KMH).toFixed(0));
    setText(byId("gap"), leastGapM < Infinity ? leastGapM.toFixed(1) : "–");
    setText(byId("fuel"), total("fuel_ml").toFixed(0));
    for (const role of ROLES) {
      const ages = samples.at(-1)?.[`${role}_age_ms`].filter((age) => age !== null) ?? [];
      setText(byId(`${role}-age`), ages.length ? Math.max(...ages).toFixed(0) : "–");
    }
    const harms = Object.entries(HARMS).map(([kind, noun]) => [event_counts[kind] ?? 0, noun]);
    setChildren(byId("tally"), harms, ([count, noun]) =>
      element("span", { className: count ? "harm" : "" }, counted(count, noun)),
    );
    this.#showPlatoons(cars);
  }

  #showPlots() {
    const { run } = this;
    const plotted = run.nearFollowed(MOST_LINES);
    const which = plotted.length < run.setup.fleet_size ? `, cars ${plotted[0]}–${plotted.at(-1)}` : "";
    for (const caption of document.querySelectorAll(".plotted")) setText(caption, which);
    if (byId("followed").selectedIndex !== run.followed) byId("followed").selectedIndex = run.followed;
    for (const plot of this.plots) plot.draw();
  }

  #showPlatoons(cars) {
    const platoons = new Map();
    const near = new Set(this.run.nearFollowed(MOST_LINES).map((vehicle) => cars[vehicle].platoon));
    cars.forEach(({ platoon }, vehicle) => {
      if (platoon !== null && near.has(platoon)) platoons.set(platoon, [...(platoons.get(platoon) ?? []), vehicle]);
    });
    const chips = [...platoons.values()].map((members) => [members, this.run.carColours[members[0]]]);
    setChildren(byId("platoons"), chips, ([members, colour]) => {
      const [first, last] = [members[0], members.at(-1)];
      const unbroken = last - first === members.length - 1;
      const names = first === last ? `car ${first}` : `cars ${unbroken ? `${first}–${last}` : members.join(", ")}`;
      const chip = element("button", { title: "Follow this platoon" }, `■ ${names}`);
      chip.addEventListener("click", () => this.onFollow(first));
      chip.style.color = colour;
      return chip;
    });
  }
}
