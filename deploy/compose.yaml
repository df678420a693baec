# A coordinator and six agents under mutual TLS and a token, fed with generated readings.
# `make compose-demo` brings it up and prints the dashboard's address.

x-hardened: &hardened
  image: ${DSAD_IMAGE:-dsad:latest}
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging: {driver: json-file, options: {max-size: 10m, max-file: "3"}}

x-service: &service
  <<: *hardened
  restart: unless-stopped
  dns: [127.0.0.1]  # the name of a stopped container is not looked up outside
  depends_on:
    setup: {condition: service_completed_successfully}

x-credentials: &credentials
  DSAD_TLS_DIR: /run/dsad
  DSAD_TOKEN_FILE: /run/dsad/token

x-agent-settings: &agent-settings
  <<: *credentials
  DSAD_COORDINATOR: https://coordinator:8100
  DSAD_WINDOW_ROWS: "5000"

services:
  # Runs once: gives each service its own credentials, and each sensor its first rows.
  # It is root only to hand those volumes over to the image's user.
  setup:
    <<: *hardened
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args: [BASE_IMAGE]
    user: "0"
    cap_add: [CHOWN, DAC_OVERRIDE, FOWNER]
    network_mode: none
    healthcheck: {disable: true}
    entrypoint: [sh, -ec]
    command:
      - |
        dsad init --config /etc/dsad/network.toml --out /network >/dev/null
        dsad demo --write /tmp
        for folder in /data/*; do test -e $$folder/$${folder##*/}.csv || cp /tmp/$${folder##*/}.csv $$folder; done
        chown -R 10001:10001 /data/*
    volumes:
      - ./network.toml:/etc/dsad/network.toml:ro
      - authority:/network
      - coordinator-secrets:/network/secrets/coordinator
      - sensor-1-secrets:/network/secrets/agents/sensor-1
      - sensor-2-secrets:/network/secrets/agents/sensor-2
      - sensor-3-secrets:/network/secrets/agents/sensor-3
      - sensor-4-secrets:/network/secrets/agents/sensor-4
      - sensor-5-secrets:/network/secrets/agents/sensor-5
      - sensor-6-secrets:/network/secrets/agents/sensor-6
      - sensor-1-data:/data/sensor-1
      - sensor-2-data:/data/sensor-2
      - sensor-3-data:/data/sensor-3
      - sensor-4-data:/data/sensor-4
      - sensor-5-data:/data/sensor-5
      - sensor-6-data:/data/sensor-6

  # Stands in for the sensors' loggers, and appends to their files. sensor-4 drifts.
  readings:
    <<: *service
    network_mode: none
    healthcheck: {disable: true}
    entrypoint: [sh, -ec]
    command:
      - |
        for folder in /data/*; do dsad demo --write $$folder --device $${folder##*/} --stream & done
        wait
    volumes:
      - sensor-1-data:/data/sensor-1
      - sensor-2-data:/data/sensor-2
      - sensor-3-data:/data/sensor-3
      - sensor-4-data:/data/sensor-4
      - sensor-5-data:/data/sensor-5
      - sensor-6-data:/data/sensor-6

  coordinator:
    <<: *service
    command: [coordinator, --config, /etc/dsad/network.toml]
    environment: *credentials
    volumes:
      - ./network.toml:/etc/dsad/network.toml:ro
      - coordinator-secrets:/run/dsad:ro

  sensor-1:
    <<: *service
    command: [agent, --id, sensor-1, --data, /data/sensor-1.csv]
    environment: *agent-settings
    volumes: ["sensor-1-secrets:/run/dsad:ro", "sensor-1-data:/data:ro", "sensor-1-state:/var/lib/dsad"]

  sensor-2:
    <<: *service
    command: [agent, --id, sensor-2, --data, /data/sensor-2.csv]
    environment: *agent-settings
    volumes: ["sensor-2-secrets:/run/dsad:ro", "sensor-2-data:/data:ro", "sensor-2-state:/var/lib/dsad"]

  sensor-3:
    <<: *service
    command: [agent, --id, sensor-3, --data, /data/sensor-3.csv]
    environment: *agent-settings
    volumes: ["sensor-3-secrets:/run/dsad:ro", "sensor-3-data:/data:ro", "sensor-3-state:/var/lib/dsad"]

  sensor-4:
    <<: *service
    command: [agent, --id, sensor-4, --data, /data/sensor-4.csv]
    environment:
      <<: *agent-settings
      DSAD_STATUS_LISTEN: "[::]:8080"
    ports: ["127.0.0.1:${DSAD_PORT-8100}:8080"]
    volumes: ["sensor-4-secrets:/run/dsad:ro", "sensor-4-data:/data:ro", "sensor-4-state:/var/lib/dsad"]

  sensor-5:
    <<: *service
    command: [agent, --id, sensor-5, --data, /data/sensor-5.csv]
    environment: *agent-settings
    volumes: ["sensor-5-secrets:/run/dsad:ro", "sensor-5-data:/data:ro", "sensor-5-state:/var/lib/dsad"]

  sensor-6:
    <<: *service
    command: [agent, --id, sensor-6, --data, /data/sensor-6.csv]
    environment: *agent-settings
    volumes: ["sensor-6-secrets:/run/dsad:ro", "sensor-6-data:/data:ro", "sensor-6-state:/var/lib/dsad"]

volumes:
  authority:
  coordinator-secrets:
  sensor-1-data:
  sensor-1-secrets:
  sensor-1-state:
  sensor-2-data:
  sensor-2-secrets:
  sensor-2-state:
  sensor-3-data:
  sensor-3-secrets:
  sensor-3-state:
  sensor-4-data:
  sensor-4-secrets:
  sensor-4-state:
  sensor-5-data:
  sensor-5-secrets:
  sensor-5-state:
  sensor-6-data:
  sensor-6-secrets:
  sensor-6-state:
