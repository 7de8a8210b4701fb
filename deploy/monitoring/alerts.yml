groups:
  - name: fdflow
    rules:
      - alert: FdflowDashboardDown
        expr: absent(up{job="fdflow"} == 1)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: Prometheus cannot scrape the dashboard, so no other fdflow alert can fire. Check it and its password.

      - alert: FdflowRunsUnreadable
        expr: fdflow_runs_readable == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: The dashboard cannot read the folder or bucket of runs. Its page names the cause.

      - alert: FdflowRunFailed
        expr: fdflow_last_run_state{state=~"failed|crashed"} == 1
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "The last run of {{ $labels.scenario }} {{ $labels.state }}."

      - alert: FdflowRunTooLong
        expr: >-
          time() - fdflow_last_run_start_timestamp_seconds > 6 * 3600
          and ignoring (state) fdflow_last_run_state{state="running"} == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "A run of {{ $labels.scenario }} has been going for more than 6 hours."

      # A day, plus the longest run that FdflowRunTooLong allows.
      - alert: FdflowPlanIsOld
        expr: time() - fdflow_plan_timestamp_seconds > 30 * 3600
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.scenario }} has had no new plan for more than 30 hours. Check its schedule."

      # Sites without a clear path stay unserved night after night, so only a rise is news.
      - alert: FdflowMoreSitesUnserved
        expr: fdflow_plan_unserved_sites > (fdflow_previous_plan_unserved_sites or 0 * fdflow_plan_unserved_sites)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The number of unserved sites in {{ $labels.scenario }} has risen to {{ $value }}."

      - alert: FdflowMoreSitesExposed
        expr: fdflow_plan_exposed_sites > (fdflow_previous_plan_exposed_sites or 0 * fdflow_plan_exposed_sites)
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The number of exposed sites in {{ $labels.scenario }} has risen to {{ $value }}."

      - alert: FdflowCostRose
        expr: fdflow_plan_cost / (fdflow_previous_plan_cost > 0) - 1 > 0.05
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The plan of {{ $labels.scenario }} costs {{ $value | humanizePercentage }} more than the one before."

      - alert: FdflowGapIsWide
        expr: fdflow_plan_gap_ratio > 0.25
        for: 5m
        labels: {severity: info}
        annotations:
          summary: "The gap of {{ $labels.scenario }} is {{ $value | humanizePercentage }}. More time may narrow it."

      - alert: FdflowRunsDamaged
        expr: fdflow_runs{state="damaged"} > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "Runs that cannot be read: {{ $value }}. The dashboard lists them."
