format: 1
description: The leader's speed swings by 10 km/h. Does the swing grow or fade along the platoon?
strategy: paper               # adds no fallback and no safety layer to the law under test
follower: {law: ploeg}
route: {ring_m: 2500}
laps: 1
signals: []
speed_limit_kmh: 160
step_s: 0.01
# A gain is a figure of the linear system, so nothing may clip. The swing alone takes 3.5 m/s².
car: {lag_s: 0.5, max_accel_mps2: 12, max_brake_mps2: 12}
sensors: {radar_gap_noise_m: 0, radar_speed_noise_mps: 0}
fleet: {size: 8, spacing_m: own, start_speed_kmh: 100}   # the law's own, so that only the leader disturbs
scoring: {from_s: 40}         # a user's law starts at a guessed gap, and needs this long to settle
channel: {latency_ms: 0, jitter_ms: 0}
script:
  - {at_s: 0, speed_kmh: 100}
  - {at_s: 5, speed_kmh: 100, sine_kmh: 10, sine_hz: 0.2}
