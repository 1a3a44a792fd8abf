# The live scheduler, with a private Ray inside its container. See docs/serving.md.
# Compose names a project after its folder, so this one has its own. Compose 1 would refuse `name:`.
services:
  scheduler:
    image: rb-distributed:0.5.0
    build: {context: ../.., dockerfile: deploy/Dockerfile}
    pull_policy: never
    init: true
    read_only: true
    shm_size: 1gb
    environment:
      # A token that the server made would change at each restart, and stand in the container's log.
      RB_DISTRIBUTED_TOKEN: ${RB_DISTRIBUTED_TOKEN:?set it to a long random secret}
    command: rb-distributed serve /data/store.db --host 0.0.0.0 --port 8000
    ports: ["127.0.0.1:8000:8000"]
    volumes: ["/tmp", "store:/data"]
    stop_grace_period: 5m
    restart: unless-stopped

volumes:
  store: {name: rb-scheduler_store}
