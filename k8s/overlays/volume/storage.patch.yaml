# For the Job of a flow run.
- op: add
  path: /spec/template/spec/volumes/-
  value: {name: data, persistentVolumeClaim: {claimName: data}}
- op: add
  path: /spec/template/spec/containers/0/volumeMounts/-
  value: {name: data, mountPath: /data}
