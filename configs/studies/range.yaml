format: 1
description: How far must the radio reach?
scenario: ring
set: {laps: 1, max_time_s: 160}
vary:
  strategy: [paper, robust]
  channel.range_m: [300, 100, 30]
  fleet.radar: [true, false]
seeds: 10
