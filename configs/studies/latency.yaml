format: 1
description: How late can messages come?
scenario: ring
set: {laps: 1, max_time_s: 160}
vary:
  strategy: [paper, robust]
  channel.latency_ms: [5, 250, 1000]
  fleet.radar: [true, false]
seeds: 10
