format: 1
description: The paper's scenario. Eight cars drive two laps of an 800 m ring with three fixed-time signals.
seed: 1
strategy: robust
world: {kind: builtin}
route: {ring_m: 800}
speed_limit_kmh: 50
fleet: {size: 8, spacing_m: 11.3, radar: true}
signals:
  - {at_m: 220, green_s: 10, amber_s: 3, red_s: 17, first_green_s: 20}
  - {at_m: 420, green_s: 10, amber_s: 3, red_s: 7, first_green_s: 0}
  - {at_m: 580, green_s: 12, amber_s: 3, red_s: 17, first_green_s: 20}
channel: {range_m: 300, measure: route, latency_ms: 5, jitter_ms: 2, loss: 0, burst: 1}
