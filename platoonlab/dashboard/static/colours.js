// Green, amber and red mean signals and delivery, so no platoon wears them.

const page = getComputedStyle(document.documentElement);
const named = (names) => Object.fromEntries(names.map((name) => [name, page.getPropertyValue(`--${name}`)]));

export const INK = named(["text", "dim", "ground", "rule", "road", "kerb", "green", "amber", "red"]);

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

/** Green at full delivery, amber at 70%, red from 30% down. */
export function deliveryColour(share) {
  const hue = share > 0.7 ? 45 + (share - 0.7) * 360 : Math.max(-5, 45 - (0.7 - share) * 125);
  return `hsl(${hue.toFixed(0)} 85% 60%)`;
}

/** Poor links are broken as well as red, for eyes that do not tell red from green. */
export function linkStyle(share, rem) {
  const dash = share > 0.9 ? [] : [rem * share * 0.9, rem * 0.4];
  return { stroke: deliveryColour(share), width: rem * 0.13, dash };
}
