# Written by `platoonlab compose`: 2 vehicles, 0 roadside units, netem and the orchestrator.
#
#   docker-compose up                      dashboard at http://127.0.0.1:8050, results in ./runs
#   docker-compose exec orchestrator platoonlab inject --loss 30% --for 10s
#   PLATOONLAB_STRATEGY=paper PLATOONLAB_LOSS=30% docker-compose up
#   PLATOONLAB_WORLD=carla docker-compose --profile carla up

x-image: &image
  image: ${PLATOONLAB_IMAGE:-platoonlab}:${PLATOONLAB_WORLD:-builtin}
  pull_policy: never
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-node: &node
  <<: *image
  entrypoint: [platoonlab, node, "--connect=orchestrator:5800", "--keys=/keys", --wait=75]
  networks: [fleet]
  volumes:
    - keys:/keys:ro
    - {type: bind, source: "./docker-compose.scenario", target: /scenario, read_only: true}

x-station: &station
  <<: *node
  depends_on: [netem]

services:
  orchestrator:
    <<: *image
    # Root only until it has become the owner of this folder, so that the results are yours.
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, SETGID, SETUID]
    entrypoint: [python, -P, -m, orchestrator.containers.entry]
    command: >-
      node orchestrator --listen=0.0.0.0:5800 --keys=/keys --wait=75 --started 2 0
      --live --host=0.0.0.0 --port=8050
    environment:
      PLATOONLAB_SCENARIO: ${PLATOONLAB_SCENARIO:-/scenario/scenario.yaml}
      PLATOONLAB_STRATEGY: ${PLATOONLAB_STRATEGY:-}
      PLATOONLAB_LOSS: ${PLATOONLAB_LOSS:-}
      PLATOONLAB_SEED: ${PLATOONLAB_SEED:-}
      PLATOONLAB_SPEED: ${PLATOONLAB_SPEED:-1}
      PLATOONLAB_WORLD: ${PLATOONLAB_WORLD:-}
      PLATOONLAB_CARLA_HOST: ${PLATOONLAB_CARLA_HOST:-carla}
    ports: ["127.0.0.1:${PLATOONLAB_PORT:-8050}:8050"]
    networks: [default, fleet]
    working_dir: /project
    volumes:
      - keys:/keys
      - .:/project:ro
      - ./runs:/project/runs
      - {type: bind, source: "./docker-compose.scenario", target: /scenario, read_only: true}
    # Compose stops it first, so that Ctrl-C interrupts the run and does not look like dying nodes.
    depends_on:
      - vehicle-0
      - vehicle-1
    stop_grace_period: 60s

  netem:
    <<: *node
    command: [netem]

  vehicle-0: {<<: *station, command: [vehicle-0, --controller, "/scenario/inputs/follower.custom.file/law.py"]}
  vehicle-1: {<<: *station, command: [vehicle-1, --controller, "/scenario/inputs/follower.custom.file/law.py"]}

  carla:
    profiles: [carla]
    image: carlasim/carla:0.9.16
    environment:
      NVIDIA_DRIVER_CAPABILITIES: all
      PLATOONLAB_WORLD: ${PLATOONLAB_WORLD:-builtin}
    command:
      - bash
      - -c
      - |
        [ "$$PLATOONLAB_WORLD" = carla ] || { echo "Set PLATOONLAB_WORLD=carla to drive in CARLA."; exit 2; }
        exec bash CarlaUE4.sh -RenderOffScreen -nosound -carla-rpc-port=2000
    deploy:
      resources:
        reservations:
          devices: [{driver: nvidia, count: 1, capabilities: [gpu]}]

networks:
  fleet: {internal: true}

volumes:
  keys: {}
