# The whole stack on one Docker host; docs/kubernetes.md says how to start it. Only loopback ports are published.
name: fdflow

x-fdflow: &fdflow
  image: fdflow:0.1.0
  pull_policy: never
  restart: unless-stopped
  read_only: true
  tmpfs: ["/tmp:exec,mode=1777"]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-prefect-client: &prefect-client
  PREFECT_API_URL: http://prefect-server:4200/api
  PREFECT_API_AUTH_STRING: ${FDFLOW_PREFECT_AUTH:?set it to user:password}
  PREFECT_UI_URL: http://127.0.0.1:4200

services:
  postgres:
    image: postgres:15.14-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: prefect
      POSTGRES_DB: prefect
      POSTGRES_PASSWORD: ${FDFLOW_DATABASE_PASSWORD:?choose a password}
    volumes: ["database:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=prefect]
      interval: 5s
      retries: 30

  prefect-server:
    <<: *fdflow
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      PREFECT_SERVER_API_AUTH_STRING: ${FDFLOW_PREFECT_AUTH:?set it to user:password}
      PREFECT_SERVER_DATABASE_DRIVER: postgresql+asyncpg
      PREFECT_SERVER_DATABASE_HOST: postgres
      PREFECT_SERVER_DATABASE_USER: prefect
      PREFECT_SERVER_DATABASE_NAME: prefect
      PREFECT_SERVER_DATABASE_PASSWORD: ${FDFLOW_DATABASE_PASSWORD:?choose a password}
      PREFECT_SERVER_UI_API_URL: /api
      PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE: prefect.server.concurrency.lease_storage.filesystem
      PREFECT_HOME: /var/lib/prefect
    volumes: ["prefect-home:/var/lib/prefect"]
    networks: [default, database]
    ports: ["127.0.0.1:4200:4200"]
    depends_on:
      postgres: {condition: service_healthy}

  register:
    <<: *fdflow
    restart: "no"
    command: [python, deploy/register.py]
    environment:
      <<: *prefect-client
      FDFLOW_SCENARIO: /inputs/scenario.toml
      FDFLOW_RUNS: /data/runs
      FDFLOW_STUDIES: /data/studies
      FDFLOW_SCHEDULER: tcp://dask-scheduler:8786
      FDFLOW_CRON: ${FDFLOW_CRON:-0 2 * * *}
      FDFLOW_TIMEZONE: ${FDFLOW_TIMEZONE:-UTC}
    depends_on: [prefect-server]

  prefect-worker:
    <<: *fdflow
    command: [prefect, worker, start, --pool=fdflow, --type=process, --install-policy=never]
    environment: *prefect-client
    volumes: &inputs-and-runs
      - ${FDFLOW_INPUTS:-../fdflow/data/munich}:/inputs:ro
      - data:/data
    networks: [default, dask]
    depends_on:
      register: {condition: service_completed_successfully}

  dask-scheduler:
    <<: *fdflow
    command: [dask, scheduler, --port, "8786", --no-dashboard]
    networks: [dask]

  dask-worker:
    <<: *fdflow
    command: [dask, worker, "tcp://dask-scheduler:8786", --nthreads=1, --no-dashboard]
    environment: *prefect-client
    volumes: *inputs-and-runs
    networks: [default, dask]
    deploy:
      replicas: ${FDFLOW_WORKERS:-2}
    depends_on: [dask-scheduler]

  dashboard:
    <<: *fdflow
    command: [fdflow, dashboard, /data/runs, --host, 0.0.0.0, --port, "8050"]
    environment:
      FDFLOW_DASHBOARD_PASSWORD: ${FDFLOW_DASHBOARD_PASSWORD:?choose a password}
    volumes: ["data:/data:ro"]
    networks: [monitoring]
    ports: ["127.0.0.1:8050:8050"]

  prometheus:
    image: prom/prometheus:v3.4.0
    restart: unless-stopped
    volumes:
      - ./monitoring/prometheus.yml:/etc/prometheus/prometheus.yml:ro
      - ./monitoring/alerts.yml:/etc/prometheus/alerts.yml:ro
      - metrics:/prometheus
    secrets: [dashboard_password]
    networks: [monitoring]

  grafana:
    image: grafana/grafana:12.0.1
    restart: unless-stopped
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${FDFLOW_GRAFANA_PASSWORD:?choose a password}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
    volumes:
      - ./monitoring/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./monitoring/grafana/dashboards:/var/lib/grafana/dashboards:ro
    networks: [monitoring]
    ports: ["127.0.0.1:3000:3000"]

secrets:
  dashboard_password: {environment: FDFLOW_DASHBOARD_PASSWORD}

networks:
  database: {internal: true}
  dask: {}
  monitoring: {}

volumes:
  data: {}
  database: {}
  metrics: {}
  prefect-home: {}
