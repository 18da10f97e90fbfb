format: 1
description: How old may V2X data be before a platoon is unsafe or wasteful?
scenario: string-stability
set:
  step_s: 0.02
  # The usual noise and jitter, which the scenario turns off.
  sensors: {radar_gap_noise_m: 0.1, radar_speed_noise_mps: 0.05}
  channel.jitter_ms: 2
contenders:
  ACC: {strategy: paper, follower.law: acc}
  PATH: {strategy: paper, follower.law: path}
  Ploeg: {strategy: paper, follower.law: ploeg}
  robust: {strategy: robust, follower.law: default}
vary:
  channel.latency_ms: [5, 100, 200, 400, 800, 1600]
seeds: 10
