apiVersion: v1
kind: Namespace
metadata:
  name: fdflow
  labels:
    pod-security.kubernetes.io/enforce: restricted
