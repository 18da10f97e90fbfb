format: 1
description: A hundred cars in ten platoons drive one lap of a 4 km ring with twelve signals.
route: {ring_m: 4000}
laps: 1
max_time_s: 900
fleet: {size: 100, platoon_size: 10, platoon_gap_m: 280}
signals:
  - {at_m: 150, green_s: 25, amber_s: 3, red_s: 17, first_green_s: 3}
  - {at_m: 510, green_s: 20, amber_s: 3, red_s: 17, first_green_s: 4}
  - {at_m: 780, green_s: 22, amber_s: 3, red_s: 15, first_green_s: 0}
  - {at_m: 1180, green_s: 20, amber_s: 3, red_s: 17, first_green_s: 9}
  - {at_m: 1460, green_s: 22, amber_s: 3, red_s: 15, first_green_s: 16}
  - {at_m: 1800, green_s: 27, amber_s: 3, red_s: 20, first_green_s: 5}
  - {at_m: 2130, green_s: 22, amber_s: 3, red_s: 15, first_green_s: 6}
  - {at_m: 2460, green_s: 22, amber_s: 3, red_s: 15, first_green_s: 8}
  - {at_m: 2770, green_s: 25, amber_s: 3, red_s: 17, first_green_s: 9}
  - {at_m: 3130, green_s: 27, amber_s: 3, red_s: 20, first_green_s: 2}
  - {at_m: 3470, green_s: 27, amber_s: 3, red_s: 20, first_green_s: 16}
  - {at_m: 3760, green_s: 25, amber_s: 3, red_s: 17, first_green_s: 7}
