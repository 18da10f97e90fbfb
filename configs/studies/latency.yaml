format: 1
description: How late can messages come?
scenario: ring
set: {max_time_s: 400}
vary:
  strategy: [paper, robust]
  channel.latency_ms: [5, 100, 250, 500, 1000]
  fleet.radar: [true, false]
seeds: 5
