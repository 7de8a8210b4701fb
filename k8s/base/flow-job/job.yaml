# The Job that the Prefect worker starts for each flow run. deploy/register.py adds the image and the namespace,
# applies the *.patch.yaml files beside it and stores it in the work pool. The worker adds the name, the command
# and Prefect's settings.
apiVersion: batch/v1
kind: Job
spec:
  # With no retries by Kubernetes, Prefect reschedules an evicted run, which then resumes in its folder.
  backoffLimit: 0
  # For a process too stuck to keep the nightly flow's own deadline of 20 hours.
  activeDeadlineSeconds: 75600
  ttlSecondsAfterFinished: 86400
  template:
    metadata:
      labels: {app.kubernetes.io/component: flow}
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
        - name: prefect-job
          resources:
            requests: {cpu: "1", memory: 1Gi}
            limits: {memory: 4Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: tmp, emptyDir: {}}
