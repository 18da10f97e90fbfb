// The page's own colours, so that one drawing suits the dark dashboard and the light report.

const pageStyle = getComputedStyle(document.documentElement);
const INK_NAMES = ["text", "dim", "ground", "rule", "road", "kerb", "green", "amber", "red"];

export const INK = Object.fromEntries(INK_NAMES.map((name) => [name, pageStyle.getPropertyValue(`--${name}`)]));

/** The modes in which a car's controller is not, or not alone, what drives it. */
export const ALARMS = new Map([["lost", INK.red], ["emergency", INK.red], ["safety", INK.amber], ["fallback", INK.amber]]);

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
