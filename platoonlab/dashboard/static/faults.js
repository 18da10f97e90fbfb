// The fault controls. A slider shows the value in force for the chosen links, and moving it injects a fault.

import { byId, element, post, setChildren, setText } from "./page.js";

const SLIDERS = {
  loss: { scale: 100, unit: "%" },
  burst: { scale: 1, unit: "" },
  latency_ms: { scale: 1, unit: " ms" },
  jitter_ms: { scale: 1, unit: " ms" },
  range_m: { scale: 1, unit: " m" },
};
/** After a slider is let go, it stays put until the run has had time to report the new value. */
const SETTLE_MS = 400;

export class FaultControls {
  #heldUntilMs = {};
  #outside = new Set();

  constructor(run, onChange) {
    this.run = run;
    for (const [key, { scale }] of Object.entries(SLIDERS)) {
      const slider = byId(key);
      const hold = () => (this.#heldUntilMs[key] = Infinity);
      const letGo = () => (this.#heldUntilMs[key] = performance.now() + SETTLE_MS);
      slider.addEventListener("input", () => {
        hold();
        this.#label(key, slider.valueAsNumber);
      });
      for (const release of ["pointerup", "pointercancel"]) slider.addEventListener(release, letGo);
      slider.addEventListener("change", () => {
        hold();
        this.#inject({ [key]: slider.valueAsNumber / scale, ...this.#scope() }).then(letGo);
      });
    }
    byId("clear").addEventListener("click", () => post("api/faults", { clear: true }));
    byId("kill").addEventListener("click", () => this.#inject({ dead: [byId("dead").value] }));
    byId("tell").addEventListener("click", () =>
      this.#inject({ sender: byId("sender").value || undefined, lie: JSON.parse(byId("lie").value) }),
    );
    byId("jam").addEventListener("click", () => {
      byId("jam").ariaPressed = String(!this.aiming);
      onChange();
    });
    document.querySelector(".choices").addEventListener("change", onChange);
  }

  /** Whether the next click on the map places a jammer. */
  get aiming() {
    return this.run.open && byId("jam").ariaPressed === "true";
  }

  jam({ x_m, y_m }) {
    byId("jam").ariaPressed = "false";
    const zone = { x_m: Math.round(x_m), y_m: Math.round(y_m), radius_m: Number(byId("jam-radius").value) };
    this.#inject({ jam: zone, ...this.#scope() });
  }

  begin() {
    const { stations, fleet_size, channel, message_types, has_equipped_traffic } = this.run.setup;
    const radios = stations.filter(({ listens }, index) => listens || index >= fleet_size);
    if (has_equipped_traffic) radios.push({ name: "traffic" });
    this.#outside.clear();
    const options = (some) => some.map(({ name }) => new Option(name));
    byId("sender").replaceChildren(new Option("any", ""), ...options(radios));
    byId("receiver").replaceChildren(new Option("any", ""), ...options(radios.filter(({ listens }) => listens)));
    byId("dead").replaceChildren(...options(radios));
    byId("messages").replaceChildren(new Option("any", ""), ...message_types.map((name) => new Option(name)));
    byId("messages").value = "";
    byId("kill").disabled = !radios.length;
    for (const [key, { scale }] of Object.entries(SLIDERS)) {
      byId(key).max = Math.max(byId(key).max, channel[key] * scale);
    }
  }

  show() {
    const { setup, faults, tick, open } = this.run;
    byId("faults").disabled = !open;
    if (!setup) return;
    for (const { name, label } of tick?.others ?? []) if (label) this.#offerOutside(name);
    byId("both-ways").disabled = !(byId("sender").value && byId("receiver").value);
    this.#offerLies();
    const scope = this.#scope();
    const applying = faults.map(({ fault }) => fault).filter((fault) => covers(fault, scope));
    for (const [key, { scale }] of Object.entries(SLIDERS)) {
      if (performance.now() < this.#heldUntilMs[key]) continue;
      const value = applying.findLast((fault) => key in fault || fault.clear)?.[key] ?? setup.channel[key];
      byId(key).value = value * scale;
      this.#label(key, value * scale);
    }
    const left = ({ at_s, for_s }) => (for_s ? `${Math.ceil(at_s + for_s - tick.t_s - 1e-6)} s left` : "");
    const rows = faults.map(({ fault, description, begun }) => [description, begun ? left(fault) : "queued"]);
    const cell = (text) => element("span", {}, text);
    setChildren(byId("in-force"), rows.reverse(), (row) => element("li", {}, ...row.map(cell)));
  }

  #offerOutside(name) {
    if (this.#outside.has(name)) return;
    this.#outside.add(name);
    for (const id of ["sender", "receiver", "dead"]) byId(id).add(new Option(name));
    byId("kill").disabled = false;
  }

  /** Those that the station under From can tell. */
  #offerLies() {
    const liar = byId("sender").value.match(/^(vehicle|rsu)/)?.[0];
    const lies = byId("lie");
    for (const option of lies.options) {
      option.hidden = !["any", liar || "vehicle"].includes(option.dataset.of ?? "vehicle");
    }
    if (lies.selectedOptions[0].hidden) lies.value = [...lies.options].find(({ hidden }) => !hidden).value;
    byId("tell").disabled = !liar;
    setText(byId("tell"), liar ? `${byId("sender").value} lies` : "Lie: choose From");
  }

  #label(key, shown) {
    const { scale, unit } = SLIDERS[key];
    const slider = byId(key);
    setText(slider.nextElementSibling, `${+shown.toFixed(1)}${unit}`);
    slider.style.setProperty("--filled", `${((slider.value - slider.min) / (slider.max - slider.min)) * 100}%`);
    slider.classList.toggle("changed", Math.abs(shown - this.run.setup.channel[key] * scale) > 1e-6);
  }

  #scope() {
    const [sender, receiver, message] = ["sender", "receiver", "messages"].map((id) => byId(id).value || undefined);
    const bothWays = sender && receiver && byId("both-ways").checked;
    const stations = bothWays ? { link: [sender, receiver] } : { sender, receiver };
    return { ...stations, messages: message && [message] };
  }

  #inject(fault) {
    return post("api/faults", { ...fault, for_s: Number(byId("for_s").value) || undefined });
  }
}

/** Whether a fault acts on every frame of a scope. */
function covers(fault, scope) {
  const ends = scope.link ?? [scope.sender, scope.receiver];
  return (
    (!fault.sender || fault.sender === scope.sender) &&
    (!fault.receiver || fault.receiver === scope.receiver) &&
    (!fault.link || ends.every((station) => fault.link.includes(station))) &&
    (!fault.messages || fault.messages.includes(scope.messages?.[0]))
  );
}
