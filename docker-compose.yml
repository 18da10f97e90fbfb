# Written by `platoonlab compose`: 8 vehicles, 3 roadside units, netem and the orchestrator.
#
#   docker compose up                      dashboard at http://127.0.0.1:8050, results in ./runs
#   docker compose exec orchestrator platoonlab inject --loss 30% --for 10s
#   PLATOONLAB_STRATEGY=paper PLATOONLAB_LOSS=30% docker compose up
#   PLATOONLAB_CARS=12 PLATOONLAB_SET="laps=1 channel.latency_ms=80" docker compose up
#   PLATOONLAB_CONTROLLER=my_law.py docker compose up
#   PLATOONLAB_STRATEGY_FILE=my_strategy.py PLATOONLAB_CHANNEL_FILE=my_model.py docker compose up
#   PLATOONLAB_CONTROLLER=my_law.py PLATOONLAB_REQUIREMENTS=requirements.txt docker compose up --build
#   PLATOONLAB_WAIT_FOR_BROWSER=yes docker compose up
#   PLATOONLAB_ON_FAILURE=continue docker compose up    then: docker compose stop vehicle-0, and start it again
#   PLATOONLAB_WORLD=sumo PLATOONLAB_SCENARIO=corridor docker compose up
#   PLATOONLAB_WORLD=carla docker compose --profile carla up
#
# With Compose 1, write `docker-compose` in place of `docker compose`, as in `docker-compose up`.
# After an update or any other change to platoonlab's own code, add --build.

x-image: &image
  image: ${PLATOONLAB_IMAGE:-platoonlab}:${PLATOONLAB_WORLD:-builtin}
  pull_policy: never
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-build: &build
  context: "."
  args:
    REQUIREMENTS: ${PLATOONLAB_REQUIREMENTS:-}
    BASE_IMAGE: ${PLATOONLAB_BASE_IMAGE:-python:3.11-slim-bookworm}
    WORLD: ${PLATOONLAB_WORLD:-builtin}

x-node: &node
  <<: *image
  entrypoint: [platoonlab, node, "--connect=orchestrator:5800", "--keys=/keys", --wait=120]
  networks: [fleet]
  volumes:
    - keys:/keys:ro
    - controller:/controller:ro

x-station: &station
  <<: *node
  depends_on: [netem]

services:
  orchestrator:
    <<: *image
    # The nodes' image under a second name, so that `run --no-deps orchestrator` can build it.
    # Two services that build the same name can clash.
    image: ${PLATOONLAB_IMAGE:-platoonlab}:${PLATOONLAB_WORLD:-builtin}-orchestrator
    build: *build
    # Root only until it has become the owner of this folder, so that the results are yours.
    user: root
    cap_add: [CHOWN, DAC_OVERRIDE, SETGID, SETUID]
    # Lets it use the bind mounts under SELinux. `:z` would relabel this whole folder, which may be your home.
    security_opt: ["no-new-privileges:true", "label=disable"]
    entrypoint: [python, -P, -m, platoonlab.containers.entry]
    command: >-
      node orchestrator --listen=0.0.0.0:5800 --keys=/keys --wait=120 --started 8 3 --spare
      --shared=/controller --live --host=0.0.0.0 --port=8050 --published-port=${PLATOONLAB_PORT:-8050}
    environment:
      PLATOONLAB_SCENARIO: ${PLATOONLAB_SCENARIO:-ring}
      PLATOONLAB_STRATEGY: ${PLATOONLAB_STRATEGY:-}
      PLATOONLAB_LOSS: ${PLATOONLAB_LOSS:-}
      PLATOONLAB_SEED: ${PLATOONLAB_SEED:-}
      PLATOONLAB_CARS: ${PLATOONLAB_CARS:-}
      PLATOONLAB_CONTROLLER: ${PLATOONLAB_CONTROLLER:-}
      PLATOONLAB_STRATEGY_FILE: ${PLATOONLAB_STRATEGY_FILE:-}
      PLATOONLAB_CHANNEL_FILE: ${PLATOONLAB_CHANNEL_FILE:-}
      PLATOONLAB_REQUIREMENTS: ${PLATOONLAB_REQUIREMENTS:-}
      PLATOONLAB_ON_FAILURE: ${PLATOONLAB_ON_FAILURE:-}
      PLATOONLAB_SET: ${PLATOONLAB_SET:-}
      PLATOONLAB_WAIT_FOR_BROWSER: ${PLATOONLAB_WAIT_FOR_BROWSER:-}
      PLATOONLAB_SPEED: ${PLATOONLAB_SPEED:-1}
      PLATOONLAB_WORLD: ${PLATOONLAB_WORLD:-}
      PLATOONLAB_CARLA_HOST: ${PLATOONLAB_CARLA_HOST:-carla}
    ports: ["127.0.0.1:${PLATOONLAB_PORT:-8050}:8050"]
    networks: [default, fleet]
    working_dir: /project
    volumes:
      - keys:/keys
      - controller:/controller
      - .:/project:ro
      - ./runs:/project/runs
      - {type: bind, source: ".", target: /source, read_only: true}
    # Compose stops it first, so that Ctrl-C interrupts the run and does not look like dying nodes.
    depends_on:
      - vehicle-0
      - vehicle-1
      - vehicle-2
      - vehicle-3
      - vehicle-4
      - vehicle-5
      - vehicle-6
      - vehicle-7
      - rsu-0
      - rsu-1
      - rsu-2
      - spare
    stop_grace_period: 60s

  netem:
    <<: *node
    command: [netem, --shared=/controller]
    # The image that all nodes share is built here.
    build: *build

  vehicle-0: {<<: *station, command: [vehicle-0, --shared=/controller]}
  vehicle-1: {<<: *station, command: [vehicle-1, --shared=/controller]}
  vehicle-2: {<<: *station, command: [vehicle-2, --shared=/controller]}
  vehicle-3: {<<: *station, command: [vehicle-3, --shared=/controller]}
  vehicle-4: {<<: *station, command: [vehicle-4, --shared=/controller]}
  vehicle-5: {<<: *station, command: [vehicle-5, --shared=/controller]}
  vehicle-6: {<<: *station, command: [vehicle-6, --shared=/controller]}
  vehicle-7: {<<: *station, command: [vehicle-7, --shared=/controller]}
  rsu-0: {<<: *station, command: [rsu-0]}
  rsu-1: {<<: *station, command: [rsu-1]}
  rsu-2: {<<: *station, command: [rsu-2]}
  # Runs, as processes, the cars and roadside units that a scenario has beyond those.
  spare: {<<: *station, command: [spare, --shared=/controller]}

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
  controller: {}
