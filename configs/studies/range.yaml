format: 1
description: How far must the radio reach?
scenario: ring
set: {max_time_s: 400}
vary:
  strategy: [paper, robust]
  channel.range_m: [300, 150, 50, 15]
  fleet.radar: [true, false]
seeds: 5
