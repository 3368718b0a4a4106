# See docs/operations.md. Put POSTGRES_PASSWORD in a file named .env, then: docker compose up --build --detach
name: perr

x-perr: &perr
  build: .
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  environment:
    PERR_DATABASE_URL: postgresql://perr@postgres:5432/perr
    # Apart from the URL, where some characters would need escaping.
    PGPASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    PERR_BROKER_URL: redis://redis:6379/0
    PERR_AUTH: keys
    # Every other setting comes from .env. An empty one takes perr's default.
    PERR_ALLOWED_HOSTS: ${PERR_ALLOWED_HOSTS:-}
    PERR_CONCURRENCY: ${PERR_CONCURRENCY:-2}
    PERR_CORS_ORIGINS: ${PERR_CORS_ORIGINS:-}
    PERR_DRAIN_SECONDS: ${PERR_DRAIN_SECONDS:-}
    PERR_LEASE_SECONDS: ${PERR_LEASE_SECONDS:-}
    PERR_LOG_LEVEL: ${PERR_LOG_LEVEL:-}
    PERR_MASK_BELOW: ${PERR_MASK_BELOW:-}
    PERR_MAX_BOOTSTRAP: ${PERR_MAX_BOOTSTRAP:-}
    PERR_MAX_COVARIATES: ${PERR_MAX_COVARIATES:-}
    PERR_MAX_EVENTS: ${PERR_MAX_EVENTS:-}
    PERR_MAX_GAPS: ${PERR_MAX_GAPS:-}
    PERR_MAX_JOB_SECONDS: ${PERR_MAX_JOB_SECONDS:-}
    PERR_MAX_JSON_BYTES: ${PERR_MAX_JSON_BYTES:-}
    PERR_MAX_PATIENTS: ${PERR_MAX_PATIENTS:-}
    PERR_MAX_PLACEBO_DRAWS: ${PERR_MAX_PLACEBO_DRAWS:-}
    PERR_MAX_RATIO: ${PERR_MAX_RATIO:-}
    PERR_MAX_REPEATS: ${PERR_MAX_REPEATS:-}
    PERR_MAX_REPLICATES: ${PERR_MAX_REPLICATES:-}
    PERR_MAX_SCHEDULES: ${PERR_MAX_SCHEDULES:-}
    PERR_MAX_SPOOLED_BYTES: ${PERR_MAX_SPOOLED_BYTES:-}
    PERR_MAX_STREAMS: ${PERR_MAX_STREAMS:-}
    PERR_MAX_UNFINISHED_JOBS: ${PERR_MAX_UNFINISHED_JOBS:-}
    PERR_MAX_UNPACKED_BYTES: ${PERR_MAX_UNPACKED_BYTES:-}
    PERR_MAX_UPLOAD_BYTES: ${PERR_MAX_UPLOAD_BYTES:-}
    PERR_OIDC_AUDIENCE: ${PERR_OIDC_AUDIENCE:-}
    PERR_OIDC_CLIENT_ID: ${PERR_OIDC_CLIENT_ID:-}
    PERR_OIDC_GROUP_CLAIMS: ${PERR_OIDC_GROUP_CLAIMS:-}
    PERR_OIDC_GROUPS: ${PERR_OIDC_GROUPS:-}
    PERR_OIDC_ISSUER: ${PERR_OIDC_ISSUER:-}
    PERR_OIDC_SCOPE: ${PERR_OIDC_SCOPE:-}
    PERR_RESULT_RETENTION_DAYS: ${PERR_RESULT_RETENTION_DAYS:-}
    PERR_RETENTION_DAYS: ${PERR_RETENTION_DAYS:-}
    PERR_ROOT_PATH: ${PERR_ROOT_PATH:-}
    PERR_SOURCES: ${PERR_SOURCES:-}
    PERR_STALL_SECONDS: ${PERR_STALL_SECONDS:-}
    PERR_TRUSTED_PROXIES: ${PERR_TRUSTED_PROXIES:-}
    PERR_WEBHOOKS: ${PERR_WEBHOOKS:-}

x-after-migration: &after-migration
  migrate:
    condition: service_completed_successfully
  redis:
    condition: service_healthy

services:
  postgres:
    image: postgres:16.10-bookworm
    restart: unless-stopped
    shm_size: 256mb
    environment:
      POSTGRES_USER: perr
      POSTGRES_DB: perr
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?Set POSTGRES_PASSWORD in .env}
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, which stays closed while the image's first-run setup is at work.
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, perr]
      interval: 5s
      retries: 12

  redis:
    image: redis:7.4.6-bookworm
    restart: unless-stopped
    # It only wakes workers, so it has nothing to save.
    command: [redis-server, --save, "", --appendonly, "no"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s
      retries: 12

  migrate:
    <<: *perr
    command: [perr, migrate]
    restart: "no"
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *perr
    command: [perr, serve, --host, 0.0.0.0, --port, "8000"]
    restart: unless-stopped
    stop_grace_period: 20s  # Keep it 10 s over PERR_DRAIN_SECONDS.
    depends_on: *after-migration
    # Loopback only: keys and patients should cross a network through a TLS proxy.
    ports:
      - 127.0.0.1:8000:8000
    healthcheck:
      test: [CMD, python, -c, "import httpx; httpx.get('http://127.0.0.1:8000/health/ready', trust_env=False).raise_for_status()"]
      interval: 10s
      timeout: 10s
      start_period: 60s

  worker:
    <<: *perr
    command: [perr, worker, --heartbeat-file, /tmp/perr-heartbeat]
    restart: unless-stopped
    stop_grace_period: 20s  # Keep it 10 s over PERR_DRAIN_SECONDS.
    depends_on: *after-migration
    healthcheck:
      test: [CMD-SHELL, "find /tmp/perr-heartbeat -mmin -1 | grep -q ."]
      interval: 10s
      start_period: 120s

volumes:
  database:
