format: 1
description: For learning. The leader sways, brakes and speeds up again, and one frame in five is lost.
strategy: paper
follower: {law: ploeg}
laps: 1
route: {ring_m: 600}
signals: []
max_time_s: 90
fleet: {start_speed_kmh: 40, spacing_m: 14, cars: {0: {strategy: robust}}}
channel: {loss: 20%}
script:
  - {at_s: 0, speed_kmh: 40, sine_kmh: 6, sine_hz: 0.1}
  - {at_s: 20, brake_mps2: 4}
  - {at_s: 28, speed_kmh: 45}
  - {at_s: 45, speed_kmh: 25, sine_kmh: 5, sine_hz: 0.2}
