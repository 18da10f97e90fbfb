format: 1
description: A three-lane road in SUMO, with other traffic and four cross streets. It needs the `sumo` extra.
world: {kind: sumo, lanes: 3, traffic_vph: 1200, cross_traffic_vph: 200, warm_up_s: 180}
route: {waypoints: corridor.csv, lane: 1}
# One cycle of 70 s, with offsets that make no green wave.
signals:
  - {at_m: 250, green_s: 35, amber_s: 3, red_s: 32, first_green_s: -10}
  - {at_m: 600, green_s: 35, amber_s: 3, red_s: 32, first_green_s: -55}
  - {at_m: 900, green_s: 35, amber_s: 3, red_s: 32, first_green_s: -25}
  - {at_m: 1300, green_s: 35, amber_s: 3, red_s: 32, first_green_s: -40}
