format: 1
description: 802.11p against C-V2X as the road fills
scenario: ring
set:
  max_time_s: 320
  channel.range_m: 1000                # so that the radio decides how far a frame goes
  channel.radio.antenna_height_m: 1.5  # the same path loss for both
  channel.signed: true                 # frames as long as real ones
vary:
  strategy: [paper, robust]
  channel.background.vehicles_per_km: [0, 150, 300]
  channel.model: [80211p, cv2x]
  fleet.radar: [true, false]
seeds: 10
