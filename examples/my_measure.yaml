format: 1
description: An emergency stop in a blackout, scored with two measures of one's own.
route: {ring_m: 400}
laps: 1
signals: []
fleet: {size: 4}
script:
  - {at_s: 15, brake_mps2: 8, for_s: 4}
faults:
  - {at_s: 15, for_s: 5, loss: 1}
scoring:
  measures:
    time_exposed_s: {file: my_measure.py, parameters: {below_s: 3}, label: Time exposed, unit: s, better: lower}
    first_fallback_s: {file: my_measure.py, label: First fallback, unit: s}
