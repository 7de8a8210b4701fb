# Sizes the Dask workers. A DaskAutoscaler would kill busy ones while other pods are Pending: see deploy/scale.py.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: scaler
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: scaler
rules:
  - apiGroups: [kubernetes.dask.org]
    resources: [daskworkergroups/scale]
    resourceNames: [planner-default]
    verbs: [get, patch]
  - {apiGroups: [apps], resources: [deployments], verbs: [list, delete]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: scaler
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: scaler}
subjects:
  - {kind: ServiceAccount, name: scaler}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: scaler
spec:
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/component: scaler}
  template:
    metadata:
      labels: {app.kubernetes.io/component: scaler}
    spec:
      serviceAccountName: scaler
      automountServiceAccountToken: true
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        # It serves nothing, and each of its rounds has a timeout, so it has no probes.
        - name: scaler
          image: fdflow:0.1.0
          args:
            - python
            - deploy/scale.py
            - --scheduler=$(FDFLOW_SCHEDULER)
            - --namespace=$(NAMESPACE)
            - --group=planner-default
            - --minimum=$(FDFLOW_MIN_WORKERS)
            - --maximum=$(FDFLOW_MAX_WORKERS)
            - --idle-s=$(FDFLOW_IDLE_S)
          envFrom:
            - configMapRef: {name: settings}
          env:
            - name: NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
          resources:
            requests: {cpu: 20m, memory: 256Mi}
            limits: {memory: 512Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
