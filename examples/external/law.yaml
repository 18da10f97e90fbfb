# platoonlab run examples/external/law.yaml
# The same law in C, after `cc -o law law.c` here:  --set external.command=examples/external/law
# And in Octave:  --set 'external.command=octave-cli --quiet examples/external/law.m'
format: 1
strategy: external
external:
  command: [python3, law.py]
  parameters: {headway_s: 0.9}
  safety_layer: true      # the law knows nothing of signals
fleet: {size: 4}
laps: 1
