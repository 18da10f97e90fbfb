format: 1
scenario: ring
set: {route.ring_m: 100, laps: 1, signals: [], fleet.size: 2}
vary: {channel.loss: [0, 0.5]}
seeds: 2
