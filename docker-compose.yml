# docker compose up                                   then open http://127.0.0.1:8050
# SIGMALOOP_SCENARIO=my/scenario.toml docker compose up       or a built-in's name
# SIGMALOOP_SET="coding.kind=keyed steps=200" docker compose up       keys, as for --set
# docker compose --profile device up                  the plant behind Modbus, as docs/modbus.md says
# make compose SCENARIO=vehicle                       a container for each of its [[sensors]]
# docs/compose.md has the rest.

x-confined: &confined
  image: ${COMPOSE_PROJECT_NAME:-sigmaloop}-testbed
  pull_policy: never
  user: "10001:10001"
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  read_only: true
  tmpfs: ["/tmp:size=64m,mode=1777"]
  mem_limit: ${SIGMALOOP_MEMORY:-2g}
  pids_limit: 256
  stop_grace_period: 5s

x-health: &health
  test: [CMD, python, -m, launch.compose.health, inbox]
  interval: 5s
  timeout: 15s
  start_period: 60s

x-role: &role
  <<: *confined
  init: true
  entrypoint: [python, -m, launch.compose.role]
  healthcheck: *health
  # A container on two networks must not join them.
  sysctls: { net.ipv4.ip_forward: 0 }
  # The name of a peer that is down is not to be sought outside, nor waited for.
  dns: [127.0.0.1]
  dns_search: ["."]
  dns_opt: ["timeout:1", "attempts:1"]
  depends_on:
    provision: { condition: service_completed_successfully }

services:
  provision:
    <<: *confined
    build: &build
      context: .
      args:
        BASE_IMAGE: ${SIGMALOOP_BASE_IMAGE:-python:3.11-slim}
    init: true
    command: [python, -m, launch.compose.provision, --, "${SIGMALOOP_SCENARIO:-miao}"]
    environment:
      SIGMALOOP_SET: ${SIGMALOOP_SET:-}
    network_mode: none
    volumes:
      # The scenario's folder, for the plant files beside it. For a built-in, that is the clone.
      # Without create_host_path, Docker would not cut an absolute FILE/.. to its folder.
      - type: bind
        source: ${SIGMALOOP_SCENARIO:-miao}/..
        target: /scenario
        read_only: true
        bind: { create_host_path: true, selinux: z }
      - plant:/bundles/plant
      - sensor:/bundles/sensor
      - attacker:/bundles/attacker
      - estimator:/bundles/estimator
      - actuator:/bundles/actuator
      - monitor:/bundles/monitor
      - rig:/bundles/rig
    depends_on:
      rig: { condition: service_healthy, required: false }

  # The plant as a Modbus device. While this runs, `provision` has the plant's node use it.
  rig:
    <<: *confined
    profiles: [device]
    image: ${COMPOSE_PROJECT_NAME:-sigmaloop}-rig  # two services cannot build one name at once
    build: *build
    init: true
    command: [python, -m, launch.compose.rig]
    networks: [fieldbus]
    volumes: ["rig:/bundles/rig"]
    healthcheck:
      <<: *health
      test: [CMD, python, -m, launch.compose.health, rig]

  plant:
    <<: *role
    command: [plant]
    networks: [sensing, actuation, fieldbus]
    volumes: ["plant:/bundles/plant"]

  sensor:
    <<: *role
    command: [sensor]
    networks: [sensing, sensor-attacker]
    volumes: ["sensor:/bundles/sensor:ro"]

  attacker:
    <<: *role
    command: [attacker]
    networks: [sensor-attacker, attacker-estimator, attacker-actuator]
    volumes: ["attacker:/bundles/attacker:ro"]

  estimator:
    <<: *role
    command: [estimator]
    networks: [attacker-estimator, estimation]
    volumes: ["estimator:/bundles/estimator:ro"]

  actuator:
    <<: *role
    command: [actuator]
    networks: [attacker-actuator, actuation]
    volumes: ["actuator:/bundles/actuator:ro"]

  monitor:
    <<: *role
    command: [monitor, --page, "0.0.0.0:${SIGMALOOP_PORT:-8050}"]
    networks: [sensing, actuation, estimation, page]
    ports: ["127.0.0.1:${SIGMALOOP_PORT:-8050}:${SIGMALOOP_PORT:-8050}"]
    volumes: ["monitor:/bundles/monitor", "records:/records/results"]
    healthcheck:
      <<: *health
      test: [CMD, python, -m, launch.compose.health, page, "${SIGMALOOP_PORT:-8050}"]
    depends_on:
      provision: { condition: service_completed_successfully }
      results: { condition: service_started }

  # Copies the monitor's records to results/ as you, and adds each run's report. Compose cannot know
  # your id, so this service alone starts as root, with three of Docker's default capabilities:
  # CHOWN, SETGID and SETUID.
  # Its first act is to become the owner of the clone and give them up.
  results:
    <<: *confined
    user: "0:0"
    cap_drop: [AUDIT_WRITE, DAC_OVERRIDE, FOWNER, FSETID, KILL, MKNOD, NET_BIND_SERVICE, NET_RAW,
               SETFCAP, SETPCAP, SYS_CHROOT]
    command: [python, -m, launch.compose.results]
    stop_grace_period: 2m  # for the report of a run that `down` has just ended
    network_mode: none
    volumes:
      - records:/records/results
      - ./results:/results:z
      - ./docker-compose.yml:/docker-compose.yml:ro,z
    healthcheck:
      <<: *health
      test: [CMD, python, -m, launch.compose.health, results]
    depends_on:
      provision: { condition: service_completed_successfully }

# Telemetry goes over three networks, since one would join the sensor to the estimator.
networks:
  sensing: { internal: true }
  actuation: { internal: true }
  estimation: { internal: true }
  fieldbus: { internal: true }
  sensor-attacker: { internal: true }
  attacker-estimator: { internal: true }
  attacker-actuator: { internal: true }
  # Docker publishes no port from an internal network.
  page:
    driver_opts: { com.docker.network.bridge.enable_ip_masquerade: "false" }

volumes:
  plant:
  sensor:
  attacker:
  estimator:
  actuator:
  monitor:
  rig:
  records:
