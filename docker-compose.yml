# ONEBIT_API_KEYS=ops:admin:SECRET ONEBIT_REDIS_MAXMEMORY=2gb docker compose up --build --scale worker=4

x-onebit: &onebit
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 20s
  depends_on:
    redis:
      condition: service_healthy

services:
  redis:
    image: redis:7.4-alpine
    user: redis
    # Each write is on disk before it is acknowledged, and nothing is ever evicted.
    command:
      [redis-server, --port, "6379", --appendonly, "yes", --appendfsync, always,
       --maxmemory, "${ONEBIT_REDIS_MAXMEMORY:-0}", --maxmemory-policy, noeviction, --save, ""]
    volumes:
      - redis-data:/data
    restart: unless-stopped
    healthcheck:
      test: [CMD-SHELL, "redis-cli -p 6379 ping | grep -q PONG"]
      interval: 2s
      timeout: 2s
      start_period: 5m

  api:
    <<: *onebit
    command: [onebit, serve, --host, 0.0.0.0, --port, "8000", --workers, "0"]
    environment:
      ONEBIT_REDIS_URL: redis://redis:6379
      ONEBIT_API_KEYS: ${ONEBIT_API_KEYS:?Set ONEBIT_API_KEYS, for example to ops:admin:SECRET}
    ports:
      - "8000:8000"
    healthcheck:
      test:
        [CMD, python, -c,
         "import httpx; httpx.get('http://127.0.0.1:8000/readyz', trust_env=False).raise_for_status()"]
      interval: 10s
      timeout: 10s
      start_period: 3m

  worker:
    <<: *onebit
    command: [onebit-worker, --processes, "1"]
    environment:
      ONEBIT_REDIS_URL: redis://redis:6379
    healthcheck:
      test: [CMD, onebit-worker, --check]
      interval: 30s
      timeout: 10s
      start_period: 3m

  # With `--profile mqtt`. The options of `onebit mqtt --help` are variables here.
  mqtt:
    <<: *onebit
    profiles: [mqtt]
    command: [onebit, mqtt]
    environment:
      ONEBIT_REDIS_URL: redis://redis:6379
      ONEBIT_MQTT_BROKER: ${ONEBIT_MQTT_BROKER:-}
      ONEBIT_MQTT_STREAM: ${ONEBIT_MQTT_STREAM:-}
      ONEBIT_MQTT_USERNAME: ${ONEBIT_MQTT_USERNAME:-}
      ONEBIT_MQTT_PASSWORD: ${ONEBIT_MQTT_PASSWORD:-}

volumes:
  redis-data:
