format: 1
description: How seldom may cars speak?
scenario: ring
set: {laps: 1, max_time_s: 160}
vary:
  strategy: [paper, robust]
  messages.pcm_hz: [1, 2, 5, 10]
  fleet.radar: [true, false]
seeds: 10
