# Inputs and runs in an S3 bucket.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: fdflow
resources:
  - ../../base
  - network-policy.yaml
images:
  - {name: fdflow, newName: fdflow, newTag: 0.1.0}
configMapGenerator:
  - name: settings
    behavior: merge
    literals:
      - FDFLOW_SCENARIO=s3://your-bucket/inputs/scenario.toml
      - FDFLOW_RUNS=s3://your-bucket/runs
      - FDFLOW_STUDIES=s3://your-bucket/studies
  - name: flow-job
    behavior: merge
    files:
      - storage.patch.yaml
patches:
  - target: {kind: Deployment, name: dashboard}
    patch: |-
      - op: add
        path: /spec/template/spec/containers/0/envFrom/-
        value: {secretRef: {name: s3-read-only}}
  - target: {kind: DaskCluster}
    patch: |-
      - op: add
        path: /spec/worker/spec/containers/0/envFrom/-
        value: {secretRef: {name: s3}}
