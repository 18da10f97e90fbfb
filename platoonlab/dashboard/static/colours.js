// Green, amber and red mean signals and delivery, so no platoon wears them.

const PLATOONS = ["#4cb8ff", "#ff7ac6", "#b69cff", "#ffc9a3", "#8ff7f2", "#e26bff", "#6c86ff"];
const NO_PLATOON = "#aab4c4";

export class PlatoonColours {
  #byLeader = new Map();

  /** Each car's colour, by its leader. A platoon keeps its colour unless it shares it while another is free. */
  paint(leaders) {
    const present = new Set(leaders.filter((leader) => leader !== null));
    const worn = new Map([...this.#byLeader].filter(([leader]) => present.has(leader)));
    const wearers = (colour) => [...worn.values()].filter((other) => other === colour).length;
    for (const leader of [...worn.keys()].reverse().concat([...present])) {
      const rarest = PLATOONS.reduce((best, colour) => (wearers(colour) < wearers(best) ? colour : best));
      if (!worn.has(leader) || (wearers(worn.get(leader)) > 1 && !wearers(rarest))) worn.set(leader, rarest);
    }
    this.#byLeader = worn;
    return leaders.map((leader) => worn.get(leader) ?? NO_PLATOON);
  }
}
