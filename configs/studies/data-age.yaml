format: 1
description: How old may V2X data be before a platoon is unsafe or wasteful?
scenario: string-stability
set:
  step_s: 0.02
  sensors.radar_gap_noise_m: null      # null is the default: a real radar's noise, which differs by seed
  sensors.radar_speed_noise_mps: null
  channel.jitter_ms: null
contenders:
  ACC: {follower.law: acc}
  PATH: {follower.law: path}
  Ploeg: {follower.law: ploeg}
  robust: {strategy: robust, follower.law: default}
vary:
  channel.latency_ms: [5, 100, 200, 400, 800, 1600]
seeds: 10
