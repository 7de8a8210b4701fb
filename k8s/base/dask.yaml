# Needs the Dask operator, which finds the scheduler by the port names tcp-comm and http-dashboard.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: planner
spec:
  scheduler:
    metadata:
      labels: {app.kubernetes.io/component: dask-scheduler}
    service:
      type: ClusterIP
      selector: {dask.org/cluster-name: planner, dask.org/component: scheduler}
      ports:
        - {name: tcp-comm, protocol: TCP, port: 8786, targetPort: tcp-comm}
        - {name: http-dashboard, protocol: TCP, port: 8787, targetPort: http-dashboard}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: scheduler
          image: fdflow:0.1.0
          args: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
          env:
            # With the HTTP API the operator can scale the cluster whatever its own version of Dask.
            - name: DASK_DISTRIBUTED__SCHEDULER__HTTP__ROUTES
              value: >-
                ["distributed.http.scheduler.api", "distributed.http.scheduler.prometheus",
                "distributed.http.scheduler.info", "distributed.http.health", "distributed.http.statics"]
          ports:
            - {name: tcp-comm, protocol: TCP, containerPort: 8786}
            - {name: http-dashboard, protocol: TCP, containerPort: 8787}
          startupProbe:
            httpGet: {path: /health, port: http-dashboard}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /health, port: http-dashboard}
            timeoutSeconds: 10
          livenessProbe:
            httpGet: {path: /health, port: http-dashboard}
            periodSeconds: 30
            timeoutSeconds: 10
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
  worker:
    replicas: 1  # to begin with; scaler.yaml does the rest
    metadata:
      labels: {app.kubernetes.io/component: dask-worker}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: fdflow:0.1.0
          # The operator sets DASK_SCHEDULER_ADDRESS and DASK_WORKER_NAME, and scales down by that name.
          args:
            - dask
            - worker
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=1
            - --memory-limit=$(MEMORY_LIMIT_BYTES)
            - --worker-port=8789
            - --nanny-port=8790
            - --dashboard-address=:8788
            - --no-dashboard
          envFrom:
            - configMapRef: {name: settings}
          env:
            - name: PREFECT_API_AUTH_STRING
              valueFrom:
                secretKeyRef: {name: fdflow, key: prefect-auth}
            - name: MEMORY_LIMIT_BYTES
              valueFrom:
                resourceFieldRef: {resource: limits.memory}
            # A worker holds no results that it could spill, so a pause frees nothing. Near its limit it is restarted.
            - {name: DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE, value: "False"}
          ports:
            - {name: http, protocol: TCP, containerPort: 8788}
            - {name: tcp-comm, protocol: TCP, containerPort: 8789}
            - {name: tcp-nanny, protocol: TCP, containerPort: 8790}
          startupProbe:
            httpGet: {path: /health, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          # The nanny's port, which answers while a long solve keeps the worker's own process busy.
          readinessProbe:
            tcpSocket: {port: tcp-nanny}
          livenessProbe:
            tcpSocket: {port: tcp-nanny}
            periodSeconds: 30
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 3Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
