# Everything but the place where runs are kept: apply one of the overlays.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: fdflow
resources:
  - namespace.yaml
  - postgres.yaml
  - prefect-server.yaml
  - prefect-worker.yaml
  - register.yaml
  - dask.yaml
  - scaler.yaml
  - dashboard.yaml
  - network-policies.yaml
configMapGenerator:
  - name: settings
    literals:
      - PREFECT_API_URL=http://prefect-server:4200/api
      # Where a browser finds the server; the dashboard's links to flow runs start with it.
      - PREFECT_UI_URL=http://127.0.0.1:4200
      - FDFLOW_SCHEDULER=tcp://planner-scheduler:8786
      - FDFLOW_MIN_WORKERS=1
      - FDFLOW_MAX_WORKERS=16
      - FDFLOW_IDLE_S=120
      - FDFLOW_CRON=0 2 * * *
      - FDFLOW_TIMEZONE=UTC
  - name: flow-job
    files:
      - flow-job/job.yaml
configurations:
  - references.yaml
