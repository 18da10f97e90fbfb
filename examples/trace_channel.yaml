format: 1
description: Four cars, whose PCMs are lost as a trace says. The sample trace is made up.
laps: 1
fleet: {size: 4}
channel:
  model: custom
  custom:
    file: trace_channel.py
    files: {trace: trace_channel.csv}
    parameters: {message: PCM}
