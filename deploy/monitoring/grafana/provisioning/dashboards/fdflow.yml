apiVersion: 1
providers:
  - name: fdflow
    type: file
    options: {path: /var/lib/grafana/dashboards}
