format: 1
description: A first look at loss in bursts. Four cars drive one short lap through one signal.
scenario: ring
set:
  route.ring_m: 300
  laps: 1
  signals: [{at_m: 160, green_s: 15, red_s: 17, first_green_s: 20}]
  fleet.size: 4
  max_time_s: 90
  channel.burst: 10
vary:
  strategy: [paper, robust]
  channel.loss: [0, 0.5, 0.9]
  fleet.radar: [true, false]
seeds: 3
