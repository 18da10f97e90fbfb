// Which part of the world the map shows: the whole route, the followed car, or wherever the user dragged it.

const MARGIN_REM = { across: 3.4, down: 3.1 };
const DRAG_PX = 4;
const FOLLOWING_SPAN_M = 250;
/** On a larger route the cars would be specks, so the map begins by following one. */
const LARGEST_WHOLE_M = 900;

export class Camera {
  #following = false;

  /** `buttons` have the ids of the views. On a page that scrolls, the wheel zooms only with Ctrl. */
  constructor(surface, scene, { buttons, pageScrolls, onMove, onClick }) {
    Object.assign(this, { surface, scene, buttons, onMove });
    for (const button of buttons) button.addEventListener("click", () => scene.layout && this.#look(button.id));
    this.#listen(onClick, pageScrolls);
  }

  begin() {
    const bounds = [0, 1].map((axis) => {
      const values = this.scene.layout.line_m.map((point) => point[axis]);
      return [Math.min(...values), Math.max(...values)];
    });
    this.routeSize = bounds.map(([least, most]) => Math.max(20, most - least));
    this.routeMiddle = bounds.map(([least, most]) => (least + most) / 2);
    this.#look(Math.max(...this.routeSize) > LARGEST_WHOLE_M ? "follow-car" : "whole-route");
  }

  track(car) {
    if (this.#following && car) this.centre = [car.x_m, car.y_m];
  }

  /** Pixels a metre. */
  get scale() {
    const { width, height, rem } = this.surface;
    const room = (pixels, marginRem) => Math.max(rem, pixels - 2 * marginRem * rem);
    return Math.min(room(width, MARGIN_REM.across) / this.size[0], room(height, MARGIN_REM.down) / this.size[1]);
  }

  toScreen({ x_m, y_m }) {
    const { surface, centre, scale } = this;
    return [surface.width / 2 + (x_m - centre[0]) * scale, surface.height / 2 - (y_m - centre[1]) * scale];
  }

  #toPlace({ offsetX, offsetY }) {
    const { surface, centre, scale } = this;
    return {
      x_m: centre[0] + (offsetX - surface.width / 2) / scale,
      y_m: centre[1] - (offsetY - surface.height / 2) / scale,
    };
  }

  #look(view) {
    const spanM = Math.min(FOLLOWING_SPAN_M, Math.max(...this.routeSize) / 2);
    this.size = view === "follow-car" ? [spanM, spanM] : this.routeSize;
    this.centre = this.routeMiddle;
    this.#moved(view);
  }

  #moved(view) {
    this.#following = view === "follow-car";
    for (const button of this.buttons) button.ariaPressed = String(button.id === view);
    this.onMove();
  }

  #holdUnder(event, place) {
    const now = this.#toPlace(event);
    this.centre = [this.centre[0] + place.x_m - now.x_m, this.centre[1] + place.y_m - now.y_m];
    this.#moved(null);
  }

  #listen(onClick, pageScrolls) {
    const { canvas } = this.surface;
    const on = (type, handle) =>
      canvas.addEventListener(type, (event) => this.scene.layout && handle(event), { passive: false });
    let grip = null;
    on("pointerdown", (event) => {
      grip = { place: this.#toPlace(event), x: event.offsetX, y: event.offsetY, dragged: false };
      canvas.setPointerCapture(event.pointerId);
    });
    on("pointermove", (event) => {
      if (!grip) return;
      grip.dragged ||= Math.hypot(event.offsetX - grip.x, event.offsetY - grip.y) > DRAG_PX;
      if (grip.dragged) this.#holdUnder(event, grip.place);
    });
    on("pointerup", () => grip && !grip.dragged && onClick(grip.place));
    on("lostpointercapture", () => (grip = null));
    on("wheel", (event) => {
      if (pageScrolls && !event.ctrlKey) return;
      event.preventDefault();
      const place = this.#toPlace(event);
      const longestM = Math.max(...this.size);
      const wantedM = Math.max(20, Math.min(4 * Math.max(...this.routeSize), longestM * 1.002 ** event.deltaY));
      this.size = this.size.map((metres) => (metres * wantedM) / longestM);
      if (this.#following) this.onMove();
      else this.#holdUnder(event, place);
    });
  }
}
