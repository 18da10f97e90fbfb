format: 1
description: Which matters more, what signals tell cars or what cars tell each other?
scenario: ring
set: {max_time_s: 400}
vary:
  strategy: [paper, robust]
  faults:
    - {label: none, value: []}
    - {label: SPaT 90% lost, value: [{loss: 0.9, burst: 20, messages: [SPaT]}]}
    - {label: no SPaT, value: [{loss: 1, messages: [SPaT]}]}
    - {label: V2V 90% lost, value: [{loss: 0.9, burst: 20, messages: [PCM, PAM]}]}
    - {label: no V2V, value: [{loss: 1, messages: [PCM, PAM]}]}
  fleet.radar: [true, false]
seeds: 5
