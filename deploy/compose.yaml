# Three replicas behind Envoy on localhost:50051: docker compose -f deploy/compose.yaml up --build
name: gstar
services:
  # Envoy finds the replicas by this name.
  gstar-replicas:
    image: gstar
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    deploy:
      replicas: 3
    environment:
      GSTAR_THREADS: "2"
      GSTAR_DRAIN_DELAY: "2"
      GSTAR_MAX_CONNECTION_AGE: "600"
    stop_grace_period: 15s
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
  envoy:
    image: envoyproxy/envoy:distroless-v1.40-latest
    command: [--config-path, /etc/envoy/envoy.yaml, --disable-hot-restart]
    volumes:
      - ./envoy.yaml:/etc/envoy/envoy.yaml:ro
    ports:
      - 127.0.0.1:50051:8080
    depends_on: [gstar-replicas]
    restart: unless-stopped
    read_only: true
