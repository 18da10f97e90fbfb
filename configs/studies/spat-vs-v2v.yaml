format: 1
description: Which matters more, what signals tell cars or what cars tell each other?
scenario: ring
set: {laps: 1, max_time_s: 160}
vary:
  strategy: [paper, robust]
  faults:
    - {label: none, value: []}
    - {label: no SPaT, value: [{loss: 1, messages: [SPaT]}]}
    - {label: no V2V, value: [{loss: 1, messages: [PCM, PAM]}]}
  fleet.radar: [true, false]
seeds: 10
