global:
  scrape_interval: 30s
  evaluation_interval: 30s

rule_files:
  - alerts.yml

scrape_configs:
  - job_name: fdflow
    # The first scrape of a bucket reads every run in it.
    scrape_timeout: 25s
    basic_auth:
      username: prometheus
      password_file: /run/secrets/dashboard_password
    static_configs:
      - targets: ["dashboard:8050"]
