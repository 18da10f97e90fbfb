format: 1
name: ring
description: The paper's scenario. Eight cars drive two laps of an 800 m ring with three fixed-time signals.
seed: 1
strategy: robust
world: {kind: builtin, host: 127.0.0.1, port: 2000, town: null, blueprint: null, settle_s: 3.0, spectator: true,
  restore_map: true, connect_timeout_s: 5.0, timeout_s: 6.0, load_timeout_s: 120.0, config: null, demand_scale: 1.0,
  warm_up_s: 120.0, scored_s: 300.0, lanes: 1, traffic_vph: 0.0, cross_traffic_vph: 0.0, pushy_share: 0.2, equipped_share: 0.0}
route:
  ring_m: 800.0
  waypoints: null
  opendrive: null
  edges: null
  handedness: null
  closed: null
  roads: []
  lane: null
  start_m: 0.0
laps: 2
max_time_s: 1.5
custom:
  file: null
  module: null
  imports: null
  parameters: {}
  files: {}
  class_name: null
external:
  command:
    words: []
    files: []
    folder: null
  listen: null
  wait_s: 120.0
  safety_layer: false
  parameters: {}
step_s: 0.1
speed_limit_kmh: 50.0
fleet:
  size: 2
  radar: true
  platoon_size: 16
  spacing_m: 11.3
  start_speed_kmh: 0.0
  humans: []
  platoon_gap_m: 0.0
  cars: {}
car: {length_m: 4.5, wheelbase_m: 2.8, mass_kg: 1500.0, drag_coefficient: 0.3, frontal_area_m2: 2.2, rolling_coefficient: 0.01,
  air_density_kgpm3: 1.225, lag_s: 0.3, max_accel_mps2: 4.0, max_brake_mps2: 8.0, max_steer_deg: 35.0, lane_change_s: 3.0,
  max_lateral_mps2: 5.5}
sensors: {radar_range_m: 150.0, radar_gap_noise_m: 0.1, radar_speed_noise_mps: 0.05, radar_dropout: 0.0, radar_dropout_s: 0.5,
  camera_range_m: 100.0, gnss_error_m: 0.0, clock_error_ms: 0.0}
fuel:
  cruise: [0.1569, 0.0245, -0.0007415, 5.975e-05]
  accel: [0.07224, 0.09681, 0.001075]
  idle_mlps: 0.1
reference: {start_time: '2027-01-02T12:59:23.200000Z', latitude_deg: 49.0, longitude_deg: 8.4}
messages:
  pam_hz: 2.0
  pcm_hz: 10.0
  spat_hz: 10.0
  map_hz: 1.0
  lhm_hz: 2.0
  cam: true
  denm: false
  custom: []
driver: {accel_mps2: 2.6, brake_mps2: 4.5, headway_s: 1.0, standstill_m: 2.5, exponent: 4.0}
mpc: {steps: 50, step_s: 0.1, cross_track_weight: 10.0, heading_weight: 300.0, speed_weight: 700.0, steer_change_weight: 200.0,
  accel_change_weight: 250.0, drive_weight: 2000.0, max_accel_mps2: 4.0, max_steer_deg: 25.0, max_speed_mps: null,
  max_iterations: 10}
cacc: {min_spacing_m: 10.0, max_spacing_m: 15.0, standstill_m: 1.0, headway_s: 1.0, min_gap_gain_hz: 0.2, max_gap_gain_hz: 0.6,
  min_leader_gain: 0.3, max_leader_gain: 0.7, slow_speed_gain_hz: 3.0, fast_speed_gain_hz: 2.0, speed_integral_gain_hz2: 0.3,
  speed_derivative_gain: 0.4, dead_reckoning_s: 5.0, emergency_gap_m: 4.0}
advice: {delay_s: 5.0, min_speed_mps: 1.0, saturation_kmh: 30.0, speed_change_mps2: 2.0, split_hold_s: 0.2, end_margin_s: 0.5,
  stop_brake_mps2: 4.0}
follower:
  law: default
  acc: {headway_s: 1.2, standstill_m: 2.0, gap_gain_hz: 0.1}
  path: {gap_m: 5.0, leader_share: 0.5, damping: 1.0, bandwidth_radps: 0.2, front_speed: radar}
  ploeg: {headway_s: 0.5, standstill_m: 2.0, gap_gain_hz2: 0.2, rate_gain_hz: 0.7}
  custom:
    file: null
    module: null
    imports: null
    parameters: {}
    files: {}
    class_name: null
script: []
robust:
  safety_layer: true
  unheard_brake_mps2: 12.0
  least_amber_s: 2.0
  standstill_m: 2.5
  headway_s: 0.6
  fallback_headway_s: 1.0
  fallback_after_s: 2.5
  silence_s: 4.0
  intruder_s: 5.0
  lane_wait_s: 6.0
  accel_mps2: 2.5
  brake_mps2: 1.0
  jerk_mps3: 2.0
  least_speed_mps: 2.0
  green_margin_s: 0.3
  time_value_mlps: 0.5
  untimed_speed_share: 0.8
  pulse_and_glide: false
  trust:
    detector: default
    again_after_s: 5.0
    announced_red: true
    custom:
      file: null
      module: null
      imports: null
      parameters: {}
      files: {}
      class_name: null
signals: []
spat_horizon_s: 90.0
roadside: {neighbours: 0, relay: false, backhaul_ms: null}
channel:
  model: disc
  range_m: 300.0
  measure: route
  latency_ms: 5.0
  jitter_ms: 2.0
  loss: 0.0
  burst: 1.0
  duplicate: 0.0
  reorder: 0.0
  reorder_ms: 250.0
  corrupt: 0.0
  signed: false
  table: null
  buildings: []
  dcc: none
  radio: {power_dbm: 23.0, sensitivity_dbm: -85.0, noise_dbm: -95.0, rate_mbps: 6.0, aifs_us: 58, contention_window: 15,
    antenna_height_m: null, shadowing_db: 3.0, nakagami_near: 1.5, nakagami_far: 0.75, wall_loss_db: 9.0, indoor_loss_db_per_m: 0.4}
  cv2x: {subchannels: 4, keep_probability: 0.0, sensitivity_dbm: -90.5}
  background: {vehicles_per_km: 0.0, rate_hz: 10.0, size_bytes: 190}
  custom:
    file: null
    module: null
    imports: null
    parameters: {}
    files: {}
    class_name: null
faults: []
outside: {recording: inputs/outside.recording/bridge.jsonl}
scoring:
  from_s: 0.0
  measures: {}
nodes: {on_failure: fail, deadline_s: 10.0}
