format: 1
description: Equipment as in the field. Actuated signals send only their present phase, sensors err, and the radio fades.
route: {ring_m: 1600}
spat_horizon_s: 0
# Lengths are those of one recorded signal group. The offsets are quarters of a cycle, and make no green wave.
signals:
  - {at_m: 250, green_s: 62, max_green_s: 86, amber_s: 4.5, red_s: 48, max_red_s: 64, first_green_s: -30}
  - {at_m: 650, green_s: 62, max_green_s: 86, amber_s: 4.5, red_s: 48, max_red_s: 64, first_green_s: -90}
  - {at_m: 1000, green_s: 62, max_green_s: 86, amber_s: 4.5, red_s: 48, max_red_s: 64, first_green_s: 0}
  - {at_m: 1400, green_s: 62, max_green_s: 86, amber_s: 4.5, red_s: 48, max_red_s: 64, first_green_s: -60}
sensors: {gnss_error_m: 2, clock_error_ms: 30, radar_dropout: 10%}
channel: {model: fading, range_m: 600}
