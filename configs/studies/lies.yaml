format: 1
description: At 100 km/h, car 3 lies from 30 s on. Which laws crash, and how soon does robust stop believing it?
scenario: liar
vary:
  strategy: [paper, robust]   # under paper, a chosen law drives bare
  follower:
    - {label: own law, value: {law: default}}
    - {label: ACC, value: {law: acc}}
    - {label: PATH, value: {law: path, path: {front_speed: radio}}}
    - {label: Ploeg, value: {law: ploeg}}
  faults:
    - {label: none, value: []}
    - {label: speeding up, value: [{at_s: 30, sender: 3, lie: {accel_mps2: 10}}]}
    - {label: braking, value: [{at_s: 30, sender: 3, lie: {accel_mps2: -10}}]}
    - {label: standing, value: [{at_s: 30, sender: 3, lie: {speed_kmh: 0}}]}
    - {label: 30 m ahead, value: [{at_s: 30, sender: 3, lie: {position_offset_m: 30}}]}
    - {label: replay, value: [{at_s: 30, sender: 3, lie: {replay_s: 3}}]}
    - {label: ghost, value: [{at_s: 30, sender: 3, lie: {ghost: true, position_offset_m: -4.5, accel_mps2: -9}}]}
seeds: 10
