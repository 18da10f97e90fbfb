format: 1
description: Half of all frames are lost. Does it matter how many in a row?
scenario: ring
set: {max_time_s: 400, channel.loss: 0.5}
vary:
  strategy: [paper, robust]
  channel.burst: [1, 5, 20, 50]
  fleet.radar: [true, false]
seeds: 5
