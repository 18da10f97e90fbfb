format: 1
description: The leader brakes at 8 m/s² from 50 km/h, and the radio goes dead at that very moment.
laps: 1
max_time_s: 300
signals: []
script:
  - {at_s: 30, brake_mps2: 8, for_s: 8}
faults:
  - {at_s: 30, for_s: 5, loss: 1}
