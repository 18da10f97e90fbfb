format: 1
description: >-
  An 18 t truck and a van drive among cars. The leader brakes at 8 m/s² from 50 km/h, harder than either can,
  and the radio goes dead at that very moment.
laps: 1
max_time_s: 300
signals: []
fleet:
  cars:
    2:
      car:
        length_m: 12
        wheelbase_m: 6
        mass_kg: 18000
        drag_coefficient: 0.6
        frontal_area_m2: 9
        lag_s: 0.5
        max_accel_mps2: 1.2
        max_brake_mps2: 5
    5:
      car: {length_m: 6, mass_kg: 3000, max_accel_mps2: 2.5, max_brake_mps2: 6.5}
script:
  - {at_s: 40, brake_mps2: 8, for_s: 8}
faults:
  - {at_s: 40, for_s: 5, loss: 1}
