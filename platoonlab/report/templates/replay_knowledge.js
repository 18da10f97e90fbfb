// What the cars heard and believed, at each of the replay's times.

const LETTERS = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";

/** The inverse of `runs_text`. */
function fromRuns(text) {
  return [...text.matchAll(/(?:([a-zA-Z])|\((-?\d+)\)|_)(\d*)/g)].flatMap(([, letter, number, count]) =>
    Array(Number(count || 1)).fill(letter ? LETTERS.indexOf(letter) : number ? Number(number) : null),
  );
}

class Knowledge {
  /** `data` is null for a run that has no record. */
  constructor(data) {
    this.data = data;
    this.links = (data?.links ?? []).map(([sender, receiver, text]) => [sender, receiver, fromRuns(text)]);
    this.beliefs = Object.entries(data?.beliefs ?? {}).map(([name, cars]) => [name, cars.map(fromRuns)]);
  }

  linksAt(tick) {
    return this.links
      .filter(([, , steps]) => (steps[tick] ?? null) !== null)
      .map(([sender, receiver, steps]) => [sender, receiver, steps[tick] / this.data.shareSteps]);
  }

  /** In words. `gapM` is the true gap at that tick, or null. */
  beliefAt(tick, vehicle, gapM) {
    const { winner, ageMs, astrayDm } = Object.fromEntries(this.beliefs.map(([name, cars]) => [name, cars[vehicle][tick]]));
    if (winner === undefined) return "";
    return [
      `Driven by ${this.data.winners[winner]}`,
      astrayDm === null ? "tells of no gap" : `believes in a gap of ${((gapM ?? 0) + astrayDm / 10).toFixed(1)} m`,
      ...(ageMs === null ? [] : [`goes by a PCM ${(ageMs / 1000).toFixed(2)} s old`]),
    ].join(" · ");
  }
}
