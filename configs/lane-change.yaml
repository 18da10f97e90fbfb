format: 1
description: On two lanes, car 0 breaks down. The platoon behind it changes lanes together, and passes.
world: {lanes: 2}
signals: []
laps: 1
fleet: {size: 5, start_speed_kmh: 50, spacing_m: 16}
script:
  - {at_s: 5, brake_mps2: 2, for_s: 25}
