# A head and two workers. See docs/clusters.md.
name: rb-distributed

x-node: &node
  build: {context: .., dockerfile: deploy/Dockerfile}
  init: true
  shm_size: 1gb
  environment:
    RAY_AUTH_TOKEN: ${RAY_AUTH_TOKEN:?set it to a long random secret}

services:
  head:
    <<: *node
    command: ray start --head --block --port=6379 --num-cpus=0 --dashboard-host=0.0.0.0
    ports: ["127.0.0.1:8265:8265"]
    volumes: ["results:/results"]
    healthcheck:
      test: ["CMD", "ray", "status"]
      interval: 10s
      start_period: 60s

  worker:
    <<: *node
    command: ray start --block --address=head:6379 --num-cpus=1
    depends_on:
      head: {condition: service_healthy}
    deploy: {replicas: 2}
    restart: on-failure

volumes:
  results:
