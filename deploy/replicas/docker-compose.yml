# Two replicas of Offbeat on one Redis, behind nginx on port 8000. docs/operations.md has more.
#
#   OFFBEAT_ADMIN_TOKENS=... docker compose --file deploy/replicas/docker-compose.yml up
#
# Offbeat does not start without a token.

x-replica: &replica
  build: ../..
  environment:
    OFFBEAT_REDIS_URL: redis://redis:6379
    OFFBEAT_ADMIN_TOKENS:
    OFFBEAT_WRITE_TOKENS:
    OFFBEAT_READ_TOKENS:
  depends_on:
    redis:
      condition: service_healthy
  init: true
  restart: unless-stopped
  # Requests in flight have 25 s to finish.
  stop_grace_period: 30s

services:
  offbeat-1: *replica
  offbeat-2: *replica

  nginx:
    image: nginx:1.28-alpine
    volumes:
      - ./nginx.conf:/etc/nginx/conf.d/default.conf:ro
    ports:
      - 127.0.0.1:8000:8000
    depends_on:
      - offbeat-1
      - offbeat-2
    restart: unless-stopped

  redis:
    extends:
      file: ../../docker-compose.yml
      service: redis

volumes:
  redis:
