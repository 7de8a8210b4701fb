# Inputs and runs on one volume that all pods share.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: fdflow
resources:
  - ../../base
  - claim.yaml
images:
  - {name: fdflow, newName: fdflow, newTag: 0.1.0}
configMapGenerator:
  - name: settings
    behavior: merge
    literals:
      # The Munich that ships in the image; put your own files under /data/inputs and name them here.
      - FDFLOW_SCENARIO=/opt/munich/scenario.toml
      - FDFLOW_RUNS=/data/runs
      - FDFLOW_STUDIES=/data/studies
  - name: flow-job
    behavior: merge
    files:
      - storage.patch.yaml
patches:
  # The dashboard gets only the runs, read-only. The kubelet creates a subPath that is not there yet.
  - target: {kind: Deployment, name: dashboard}
    patch: |-
      - op: add
        path: /spec/template/spec/volumes/-
        value: {name: data, persistentVolumeClaim: {claimName: data}}
      - op: add
        path: /spec/template/spec/containers/0/volumeMounts/-
        value: {name: data, mountPath: /data/runs, subPath: runs, readOnly: true}
  - target: {kind: DaskCluster}
    patch: |-
      - op: add
        path: /spec/worker/spec/volumes/-
        value: {name: data, persistentVolumeClaim: {claimName: data}}
      - op: add
        path: /spec/worker/spec/containers/0/volumeMounts/-
        value: {name: data, mountPath: /data}
