apiVersion: v1
kind: Service
metadata:
  name: prefect-server
spec:
  selector: {app.kubernetes.io/component: prefect-server}
  ports:
    - {name: http, port: 4200, targetPort: http}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: prefect-home
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 1Gi}
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: prefect-server
spec:
  # Never two at once: the server runs the schedules and migrates the database itself.
  replicas: 1
  strategy: {type: Recreate}
  selector:
    matchLabels: {app.kubernetes.io/component: prefect-server}
  template:
    metadata:
      labels: {app.kubernetes.io/component: prefect-server}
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
        - name: prefect-server
          image: fdflow:0.1.0
          args: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
          env:
            - name: PREFECT_SERVER_API_AUTH_STRING
              valueFrom:
                secretKeyRef: {name: fdflow, key: prefect-auth}
            - {name: PREFECT_SERVER_DATABASE_DRIVER, value: postgresql+asyncpg}
            - {name: PREFECT_SERVER_DATABASE_HOST, value: postgres}
            - {name: PREFECT_SERVER_DATABASE_PORT, value: "5432"}
            - {name: PREFECT_SERVER_DATABASE_USER, value: prefect}
            - {name: PREFECT_SERVER_DATABASE_NAME, value: prefect}
            - name: PREFECT_SERVER_DATABASE_PASSWORD
              valueFrom:
                secretKeyRef: {name: fdflow, key: database-password}
            # Relative, so that the UI works through a port-forward and an Ingress alike.
            - {name: PREFECT_SERVER_UI_API_URL, value: /api}
            # A lease kept in memory is lost in a restart, and the run that held it then blocks every later night.
            - name: PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE
              value: prefect.server.concurrency.lease_storage.filesystem
            # A pod that is Pending cannot confirm its cancellation, and its run blocks the next until this time is up.
            - {name: PREFECT_SERVER_SERVICES_CANCELLATION_CLEANUP_CANCELLING_TIMEOUT_SECONDS, value: "15"}
            - {name: PREFECT_HOME, value: /var/lib/prefect}
          ports:
            - {name: http, containerPort: 4200}
          startupProbe:
            httpGet: {path: /api/health, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /api/ready, port: http}
            timeoutSeconds: 10
          livenessProbe:
            httpGet: {path: /api/health, port: http}
            periodSeconds: 30
            timeoutSeconds: 10
          resources:
            requests: {cpu: 500m, memory: 640Mi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: home, mountPath: /var/lib/prefect}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: home, persistentVolumeClaim: {claimName: prefect-home}}
        - {name: tmp, emptyDir: {}}
