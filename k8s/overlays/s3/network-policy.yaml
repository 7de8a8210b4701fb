apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: s3
spec:
  podSelector:
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [flow, dask-worker, dashboard]}
  policyTypes: [Egress]
  # Add the port of a store that does not speak HTTPS on 443.
  egress:
    - ports: [{port: 443}]
