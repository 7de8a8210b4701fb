# Where else kustomize must rewrite an image or a generated name.
images:
  - kind: Job
    path: spec/template/metadata/annotations/flow-image
nameReference:
  - kind: ConfigMap
    fieldSpecs:
      - kind: DaskCluster
        path: spec/worker/spec/containers/envFrom/configMapRef/name
