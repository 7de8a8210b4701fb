# Creates or updates the work pool and the deployments of deploy/prefect.yaml.
apiVersion: batch/v1
kind: Job
metadata:
  name: register
spec:
  backoffLimit: 4
  activeDeadlineSeconds: 1800
  # A Job cannot be edited, so it removes itself, and the next apply registers again.
  ttlSecondsAfterFinished: 120
  template:
    metadata:
      labels: {app.kubernetes.io/component: register}
      annotations:
        # The image of flow runs, held where kustomize's `images` reaches it (references.yaml).
        flow-image: fdflow:0.1.0
    spec:
      restartPolicy: Never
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
        - name: register
          image: fdflow:0.1.0
          args: [python, deploy/register.py, --kubernetes-job, /etc/flow-job]
          envFrom:
            - configMapRef: {name: settings}
          env:
            - name: PREFECT_API_AUTH_STRING
              valueFrom:
                secretKeyRef: {name: fdflow, key: prefect-auth}
            - name: FLOW_IMAGE
              valueFrom:
                fieldRef: {fieldPath: "metadata.annotations['flow-image']"}
            - name: FLOW_NAMESPACE
              valueFrom:
                fieldRef: {fieldPath: metadata.namespace}
          resources:
            requests: {cpu: 250m, memory: 512Mi}
            limits: {memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: flow-job, mountPath: /etc/flow-job, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: flow-job, configMap: {name: flow-job}}
        - {name: tmp, emptyDir: {}}
