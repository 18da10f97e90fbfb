format: 1
description: How much independent packet loss can the platoon take?
scenario: ring
set: {max_time_s: 320}
vary:
  strategy: [paper, robust]
  channel.loss: [0, 0.3, 0.6, 0.8, 0.95, 1]
  fleet.radar: [true, false]
seeds: 10
