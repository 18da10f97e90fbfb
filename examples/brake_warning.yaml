format: 1
description: The leader brakes at 8 m/s² from 50 km/h, and a message of our own warns all cars behind at once.
strategy: custom
custom: {file: brake_warning.py}
messages:
  custom: [{file: brake_warning.asn, type: BrakeWarning}]
laps: 1
signals: []
script:
  - {at_s: 30, brake_mps2: 8, for_s: 8}
