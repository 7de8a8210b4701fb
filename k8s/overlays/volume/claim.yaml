# Set storageClassName to a class that offers ReadWriteMany with file locks, such as NFSv4 or CephFS.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: data
spec:
  accessModes: [ReadWriteMany]
  resources:
    requests: {storage: 50Gi}
