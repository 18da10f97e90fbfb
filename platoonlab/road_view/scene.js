// What the map and the close-up draw from. A live run is a scene, and so is a recorded one.

export class Scene {
  /** As in layout.json. Nothing is drawn while it is null. */
  layout = null;
  lengthsM = [];
  signalNames = [];
  followed = 0;
  /** "red", "amber" or "green", for each signal. */
  signalColours = [];
  /** Each is [sender, receiver, delivery]. Stations count through the cars, and on through the signals. */
  links = [];
  /** Each is a disc, {x_m, y_m, radius_m}, or has the points of a `stretch_m` of the route. */
  jams = [];

  /** Each has x_m, y_m, heading_rad, s_m, speed_mps, accel_mps2, gap_m (or null), mode and colour. */
  cars() {
    return [];
  }

  /**
   * The simulator's own cars. Each has x_m, y_m, heading_rad, length_m, width_m, and s_m if it is in a lane of the route.
   * An outside station is among them, and has a `label`.
   */
  others() {
    return [];
  }

  /** Whether this station's radio is dead. */
  isDead(station) {
    return false;
  }

  /** Whether further pictures follow at once, so that the framing can change gently. */
  get gliding() {
    return false;
  }

  /** At most `count` cars' numbers, round the followed one. */
  nearFollowed(count) {
    const size = this.lengthsM.length;
    const first = Math.max(0, Math.min(size - count, this.followed - Math.floor(count / 2)));
    return Array.from({ length: Math.min(count, size) }, (_, index) => first + index);
  }
}
