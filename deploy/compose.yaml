# A head and two workers. See docs/clusters.md.
x-node: &node
  image: rb-distributed:0.5.0
  pull_policy: never
  init: true
  read_only: true
  shm_size: 1gb
  restart: unless-stopped
  environment:
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a long random secret}

services:
  head:
    <<: *node
    build: {context: .., dockerfile: deploy/Dockerfile}  # for the workers too: two builds of one tag collide
    command: ray start --head --block --port=6379 --num-cpus=0 --dashboard-host=0.0.0.0
    ports: ["127.0.0.1:8265:8265"]
    volumes: ["/tmp", "results:/results"]
    healthcheck:
      test: ["CMD", "ray", "health-check"]
      interval: 10s
      start_period: 60s

  worker:
    <<: *node
    command: ray start --block --address=head:6379 --num-cpus=1
    volumes: ["/tmp"]
    depends_on:
      head: {condition: service_healthy}
    deploy: {replicas: 2}

volumes:
  results: {name: rb-distributed_results}
