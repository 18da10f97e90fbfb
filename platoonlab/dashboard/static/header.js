// The scenario's name, the clock, the status, and the pause and speed controls.

import { byId, counted, post, setText } from "./page.js";

const STATUS = {
  waiting: "Waiting",
  running: "Live",
  paused: "Paused",
  completed: "Completed",
  timeout: "Timed out",
  stopped: "Stopped",
  disconnected: "Disconnected",
};
const MEASURE_MS = 3000;
const KEEPING_UP = 0.85;

export class Header {
  #mark = null;
  #measuredSpeed = null;

  constructor(run) {
    this.run = run;
    const togglePause = () => post("api/pace", { paused: !run.pace.paused });
    byId("pause").addEventListener("click", togglePause);
    addEventListener("keydown", (event) => {
      if (event.key !== " " || event.target !== document.body || !run.open) return;
      event.preventDefault();
      togglePause();
    });
    for (const button of byId("speeds").children) {
      button.addEventListener("click", () => post("api/pace", { speed: Number(button.value) || null }));
    }
  }

  begin() {
    const { name, description, strategy, fleet_size, seed } = this.run.setup;
    document.title = `${name} · platoonlab`;
    setText(byId("name"), name);
    byId("name").title = description;
    setText(byId("about"), `${strategy} · ${counted(fleet_size, "car")} · seed ${seed}`);
  }

  show() {
    const { status, pace, tick, open } = this.run;
    const word = STATUS[status];
    const speed = this.#unexpectedSpeed();
    document.body.dataset.status = status;
    setText(byId("status"), speed === null ? word : `${word} at ${speed.toFixed(1)}×`);
    setText(byId("clock"), `${(tick?.t_s ?? 0).toFixed(1)} s`);
    byId("progress").value = tick?.progress ?? 0;
    byId("pace").disabled = !open || this.run.setup?.is_bridged;
    setText(byId("pause"), pace.paused ? "Resume" : "Pause");
    for (const button of byId("speeds").children) {
      button.ariaPressed = String((Number(button.value) || null) === pace.speed);
    }
  }

  /** The speed that the run really makes, where that is not the one asked for. */
  #unexpectedSpeed() {
    const { status, pace, tick } = this.run;
    const now = { ms: performance.now(), tS: tick?.t_s, speed: pace.speed };
    if (status !== "running" || this.#mark?.speed !== pace.speed) {
      this.#mark = status === "running" ? now : null;
      this.#measuredSpeed = null;
    } else if (now.ms - this.#mark.ms > MEASURE_MS) {
      this.#measuredSpeed = ((now.tS - this.#mark.tS) * 1000) / (now.ms - this.#mark.ms);
      this.#mark = now;
    }
    return this.#measuredSpeed < (pace.speed ?? Infinity) * KEEPING_UP ? this.#measuredSpeed : null;
  }
}
