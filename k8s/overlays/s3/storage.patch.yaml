# For the Job of a flow run.
- op: add
  path: /spec/template/spec/containers/0/envFrom
  value: [{secretRef: {name: s3}}]
