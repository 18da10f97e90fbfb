format: 1
description: Half of all frames are lost. Does it matter how many in a row?
scenario: ring
set: {laps: 1, max_time_s: 160, channel.loss: 0.5}
vary:
  strategy: [paper, robust]
  channel.burst: [1, 10, 50]
  fleet.radar: [true, false]
seeds: 10
