# Written by `dsad init`. Do not edit: put your changes in compose.override.yaml.
# Checksum: e3684e3621c90a6e
services:
  a:
    image: dsad:latest
    command:
    - agent
    environment:
      DSAD_ID: a
      DSAD_CONFIG: /etc/dsad/network.toml
      DSAD_TLS_DIR: /run/dsad
      DSAD_TOKEN_FILE: /run/dsad/token
      DSAD_READ_TOKEN_FILE: /run/dsad/read-token
      DSAD_WINDOW_ROWS: "100000"
      DSAD_DATA: /data/a.csv
      DSAD_STATUS_LISTEN: '[::]:8080'
    volumes:
    - type: bind
      source: "."
      target: /etc/dsad
      read_only: true
    - type: bind
      source: "./secrets/agents/a"
      target: /run/dsad
      read_only: true
    - type: volume
      source: a-state
      target: /var/lib/dsad
    - type: bind
      source: /srv/a.csv
      target: /data/a.csv
      read_only: true
    restart: unless-stopped
    init: true
    read_only: true
    tmpfs:
    - /tmp
    - /etc/dsad/secrets
    cap_drop:
    - ALL
    security_opt:
    - no-new-privileges:true
    logging:
      driver: json-file
      options:
        max-size: "10m"
        max-file: "3"
    user: "1000:1000"
    group_add:
    - "10001"
    ports:
    - "127.0.0.1:${DSAD_PORT-8100}:8080"
  b:
    image: dsad:latest
    command:
    - agent
    environment:
      DSAD_ID: b
      DSAD_CONFIG: /etc/dsad/network.toml
      DSAD_TLS_DIR: /run/dsad
      DSAD_TOKEN_FILE: /run/dsad/token
      DSAD_READ_TOKEN_FILE: /run/dsad/read-token
      DSAD_WINDOW_ROWS: "100000"
      DSAD_DATA: /data/b.csv
    volumes:
    - type: bind
      source: "."
      target: /etc/dsad
      read_only: true
    - type: bind
      source: "./secrets/agents/b"
      target: /run/dsad
      read_only: true
    - type: volume
      source: b-state
      target: /var/lib/dsad
    - type: bind
      source: /srv/b.csv
      target: /data/b.csv
      read_only: true
    restart: unless-stopped
    init: true
    read_only: true
    tmpfs:
    - /tmp
    - /etc/dsad/secrets
    cap_drop:
    - ALL
    security_opt:
    - no-new-privileges:true
    logging:
      driver: json-file
      options:
        max-size: "10m"
        max-file: "3"
    user: "1000:1000"
    group_add:
    - "10001"
volumes:
  a-state: {}
  b-state: {}
