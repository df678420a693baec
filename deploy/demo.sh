#!/bin/sh
# The Compose demo. `up` builds, starts and prints the address; `down` removes containers and volumes.
# Anything else goes to Compose: `sh deploy/demo.sh logs -f sensor-4`.
set -eu
cd "$(dirname "$0")"
export COMPOSE_PROJECT_NAME="${COMPOSE_PROJECT_NAME:-dsad-demo}"

if docker compose version >/dev/null 2>&1; then
    compose="docker compose"
elif command -v docker-compose >/dev/null; then
    compose=docker-compose
else
    echo "The demo needs Docker with Compose (v2, or docker-compose 1.29)." >&2
    exit 2
fi

wait_until_healthy() {
    for _ in $(seq 120); do
        $compose exec -T sensor-4 python3 /opt/dsad/healthcheck.py >/dev/null 2>&1 && return
        sleep 1
    done
    $compose logs --tail 20 coordinator sensor-4 >&2
    echo "sensor-4 did not come up." >&2
    exit 1
}

case "${1:-up}" in
up)
    $compose build setup
    $compose up -d
    wait_until_healthy
    address=$($compose port sensor-4 8080)
    # The token is printed here, and not by a container, so that it is in no log.
    token=$($compose exec -T sensor-4 cat /run/dsad/token)
    echo
    echo "Dashboard: http://$address/#token=$token"
    echo "It shows sensor-4, which soon begins to drift. Stop with: make compose-down"
    ;;
down) $compose down --volumes --remove-orphans ;;
*) $compose "$@" ;;
esac
