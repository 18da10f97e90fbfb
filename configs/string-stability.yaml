# Does a swing in the leader's speed grow or fade along the platoon? The set-up is that of Plexe.
# Try another frequency with --set script.1.sine_hz=0.05, and another law with --set follower.law=acc.
format: 1
strategy: paper               # adds no fallback and no safety layer to the law under test
follower: {law: ploeg}
route: {ring_m: 2000}
laps: 1
signals: []
speed_limit_kmh: 130
step_s: 0.01
car: {lag_s: 0.5, max_accel_mps2: 4, max_brake_mps2: 9}
fleet: {size: 8, spacing_m: 20.4, start_speed_kmh: 100}   # Ploeg's own gap at this speed
channel: {latency_ms: 1, jitter_ms: 0}
script:
  - {at_s: 0, speed_kmh: 100}
  - {at_s: 5, speed_kmh: 100, sine_kmh: 10, sine_hz: 0.2}
