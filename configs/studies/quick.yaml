format: 1
description: A first look at packet loss. Four cars drive one lap.
scenario: ring
set: {laps: 1, fleet.size: 4, max_time_s: 150, channel.burst: 10}
vary:
  strategy: [paper, robust]
  channel.loss: [0, 0.5, 0.9]
  fleet.radar: [true, false]
seeds: 2
