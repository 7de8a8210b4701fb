# Nothing passes but DNS and what is named here. Dask runs any code that it is sent and has no password,
# so these policies are its only guard.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: only-dns-by-default
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    - ports: [{protocol: UDP, port: 53}, {protocol: TCP, port: 53}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: postgres
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: postgres}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/component: prefect-server}
      ports: [{port: 5432}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: prefect-server
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: prefect-server}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - {key: app.kubernetes.io/component, operator: In, values: [prefect-worker, register, flow, dask-worker]}
        - namespaceSelector:
            matchLabels: {fdflow-access: "true"}
      ports: [{port: 4200}]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/component: postgres}
      ports: [{port: 5432}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: prefect-clients
spec:
  podSelector:
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [prefect-worker, register, flow, dask-worker]}
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/component: prefect-server}
      ports: [{port: 4200}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: kubernetes-api
spec:
  podSelector:
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [prefect-worker, scaler]}
  policyTypes: [Egress]
  # The API server's address differs from cluster to cluster; narrow this with an ipBlock for yours.
  egress:
    - ports: [{port: 443}, {port: 6443}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dask
spec:
  podSelector: &members
    matchExpressions:
      - {key: app.kubernetes.io/component, operator: In, values: [flow, dask-scheduler, dask-worker]}
  policyTypes: [Ingress, Egress]
  ingress:
    - from:
        - podSelector: *members
      ports: &ports [{port: 8786}, {port: 8789}, {port: 8790}]
  egress:
    - to:
        - podSelector: *members
      ports: *ports
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dask-operator
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: dask-scheduler}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {kubernetes.io/metadata.name: dask-operator}
          podSelector:
            matchLabels: {app.kubernetes.io/name: dask-kubernetes-operator}
      ports: [{port: 8786}, {port: 8787}]
    - from:
        - podSelector:
            matchLabels: {app.kubernetes.io/component: scaler}
      ports: [{port: 8786}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: scaler
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: scaler}
  policyTypes: [Egress]
  egress:
    - to:
        - podSelector:
            matchLabels: {app.kubernetes.io/component: dask-scheduler}
      ports: [{port: 8786}]
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dashboard
spec:
  podSelector:
    matchLabels: {app.kubernetes.io/component: dashboard}
  policyTypes: [Ingress]
  ingress:
    - from:
        - namespaceSelector:
            matchLabels: {fdflow-access: "true"}
      ports: [{port: 8050}]
