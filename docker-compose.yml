# docker compose up: Offbeat on port 8000, Prometheus on 9090 and Grafana on 3000.
# Nothing asks for a token, so every port is open to this machine only.
# docs/install.md says how to let other machines in.

services:
  offbeat:
    build: .
    environment:
      OFFBEAT_REDIS_URL: redis://redis:6379
      OFFBEAT_NO_AUTH: "true"
      # The name by which Prometheus asks.
      OFFBEAT_ALLOWED_HOSTS: offbeat
      OFFBEAT_DEMO: ${OFFBEAT_DEMO:-false}
    ports:
      - 127.0.0.1:8000:8000
    depends_on:
      redis:
        condition: service_healthy
    init: true
    restart: unless-stopped
    # Requests in flight have 25 s to finish.
    stop_grace_period: 30s

  redis:
    image: redis:7.4-alpine
    # A point is on disk before it is acknowledged, and nothing is ever evicted.
    # A file that ends in mid-commit stops the start: see docs/operations.md.
    command: >-
      redis-server --appendonly yes --appendfsync always --aof-load-truncated no
      --maxmemory-policy noeviction
    volumes:
      - redis:/data
    healthcheck:
      test: redis-cli ping | grep -q PONG
      interval: 2s
      retries: 60
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./deploy/prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports:
      - 127.0.0.1:9090:9090
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    ports:
      - 127.0.0.1:3000:3000
    depends_on:
      - prometheus
    restart: unless-stopped

volumes:
  grafana:
  prometheus:
  redis:
