// The recorded run at any time, as a scene for the map and the close-up.

const run = JSON.parse(document.getElementById("replay-data").textContent);
const knowledge = new Knowledge(JSON.parse(document.getElementById("knowledge-data").textContent));
const endTime = run.times.at(-1);

function summed(changes, stepsPerUnit) {
  let steps = 0;
  return changes.map((change) => (steps += change) / stepsPerUnit);
}

const tracks = Object.fromEntries(
  Object.entries(run.tracks).map(([name, { stepsPerUnit, changes }]) => [
    name,
    changes.map((car) => summed(car, stepsPerUnit)),
  ]),
);

const otherTracks = run.traffic.cars.map((car) => {
  const columns = Object.entries(run.traffic.stepsPerUnit).map(([name, steps]) => [name, summed(car[name], steps)]);
  return { ...car, ...Object.fromEntries(columns) };
});

class Replay extends Scene {
  layout = run.layout;
  lengthsM = run.carLengths;
  signalNames = run.layout.signals.map((_, number) => `signal ${number}`);
  playing = false;
  #cars = [];
  #others = [];
  #tick = 0;

  cars() {
    return this.#cars;
  }

  others() {
    return this.#others;
  }

  get gliding() {
    return this.playing;
  }

  /** Of the followed car, in words. */
  get belief() {
    const gapM = tracks.gap[this.followed][this.#tick];
    return knowledge.beliefAt(this.#tick, this.followed, gapM > -1 ? gapM : null);
  }

  moveTo(time) {
    this.#tick = Math.max(0, run.times.findLastIndex((recorded) => recorded <= time + 1e-6));
    this.#cars = carsAt(time, this.#tick);
    this.#others = otherTracks.flatMap((track) => otherAt(time, track));
    this.links = knowledge.linksAt(this.#tick);
    this.signalColours = [];
    for (const [signal, colour, from] of run.phases) if (from <= time + 1e-6) this.signalColours[signal] = colour;
  }
}

/** Nothing while the car is out of the fleet's sight. */
function otherAt(time, track) {
  const { interval, outOfLane } = run.traffic;
  const sample = track.t.findLastIndex((recorded) => recorded <= time + 1e-6);
  if (sample < 0 || time > track.t[sample] + interval * 1.5) return [];
  const next = track.t[sample + 1] < track.t[sample] + interval * 1.5 ? sample + 1 : sample;
  const share = next > sample ? (time - track.t[sample]) / (track.t[next] - track.t[sample]) : 0;
  const change = (name) => track[name][next] - track[name][sample];
  const smooth = (name) => track[name][sample] + share * change(name);
  const turnRad = Math.atan2(Math.sin(change("heading")), Math.cos(change("heading")));
  const lapM = run.layout.closed ? Math.round(change("s") / run.layout.length_m) * run.layout.length_m : 0;
  return {
    x_m: smooth("x"),
    y_m: smooth("y"),
    heading_rad: track.heading[sample] + share * turnRad,
    s_m: Math.min(track.s[sample], track.s[next]) > outOfLane ? smooth("s") - share * lapM : null,
    length_m: track.length,
    width_m: track.width,
    label: track.label,
  };
}

function carsAt(time, tick) {
  const next = Math.min(tick + 1, run.times.length - 1);
  const share = next > tick ? (time - run.times[tick]) / (run.times[next] - run.times[tick]) : 0;
  return tracks.s.map((_, number) => {
    const held = (name) => tracks[name][number][tick];
    const change = (name) => tracks[name][number][next] - held(name);
    const smooth = (name) => held(name) + share * change(name);
    const turnRad = Math.atan2(Math.sin(change("heading")), Math.cos(change("heading")));
    return {
      s_m: smooth("s"),
      x_m: smooth("x"),
      y_m: smooth("y"),
      heading_rad: held("heading") + share * turnRad,
      speed_mps: smooth("speed"),
      accel_mps2: smooth("accel"),
      gap_m: held("gap") > -1 ? smooth("gap") : null,
      platoon: held("platoon"),
      mode: run.modes[held("mode")],
      colour: run.platoonColours[held("platoon")],
    };
  });
}
