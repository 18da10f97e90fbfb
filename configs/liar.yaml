format: 1
description: At 100 km/h, car 3 claims from 30 s on to be speeding up at 10 m/s². Who believes it?
# The setting of van der Heijden, Lukaseder and Kargl, arXiv:1710.05789, but for their step of 0.01 s.
route: {ring_m: 1650}
laps: 1
signals: []
speed_limit_kmh: 160
car: {length_m: 4, lag_s: 0.5, max_accel_mps2: 2.5, max_brake_mps2: 9}
fleet: {size: 8, spacing_m: 30, start_speed_kmh: 100}
script:
  - {at_s: 0, speed_kmh: 100}
  - {at_s: 5, speed_kmh: 100, sine_kmh: 3.6, sine_hz: 0.2}   # its command peaks at 1.5 m/s²
faults:
  - {at_s: 30, sender: 3, lie: {accel_mps2: 10}}
