# For `promtool test rules`. A check without exp_alerts expects silence, and so does every series that it leaves out.
rule_files: [../../deploy/monitoring/alerts.yml]
evaluation_interval: 1m
tests:
  - name: the dashboard and its runs go away
    interval: 1m
    input_series:
      - {series: 'up{job="fdflow"}', values: 1x20 0x20}
      - {series: fdflow_runs_readable, values: 1x10 0x10}
    alert_rule_test:
      - {alertname: FdflowRunsUnreadable, eval_time: 14m}
      - alertname: FdflowRunsUnreadable
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: The dashboard cannot read the folder or bucket of runs. Its page names the cause.}
      - {alertname: FdflowDashboardDown, eval_time: 24m}
      - alertname: FdflowDashboardDown
        eval_time: 27m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: Prometheus cannot scrape the dashboard, so no other fdflow alert can fire. Check it and its password.

  - name: runs end badly
    interval: 1m
    input_series:
      - {series: 'fdflow_last_run_state{scenario="a",state="crashed"}', values: 1x20}
      - {series: 'fdflow_last_run_state{scenario="resumed",state="failed"}', values: 1x7 0x12}
      - {series: 'fdflow_last_run_state{scenario="stopped",state="interrupted"}', values: 1x20}
      - {series: 'fdflow_runs{state="damaged"}', values: 0x10 2x10}
      - {series: 'fdflow_runs{state="completed"}', values: 9x20}
    alert_rule_test:
      - {alertname: FdflowRunFailed, eval_time: 4m}
      - alertname: FdflowRunFailed
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, scenario: a, state: crashed}
            exp_annotations: {summary: The last run of a crashed.}
      - {alertname: FdflowRunsDamaged, eval_time: 14m}
      - alertname: FdflowRunsDamaged
        eval_time: 17m
        exp_alerts:
          - exp_labels: {severity: warning, state: damaged}
            exp_annotations: {summary: "Runs that cannot be read: 2. The dashboard lists them."}

  - name: time passes
    interval: 4m
    input_series:
      - {series: 'fdflow_last_run_start_timestamp_seconds{scenario="a"}', values: 0x100}
      - {series: 'fdflow_last_run_state{scenario="a",state="running"}', values: 1x100}
      - {series: 'fdflow_last_run_start_timestamp_seconds{scenario="done"}', values: 0x100}
      - {series: 'fdflow_last_run_state{scenario="done",state="running"}', values: 0x100}
      - {series: 'fdflow_plan_timestamp_seconds{scenario="a"}', values: 0x470}
      - {series: 'fdflow_plan_timestamp_seconds{scenario="nightly"}', values: 0x360 86400x110}
    alert_rule_test:
      - {alertname: FdflowRunTooLong, eval_time: 6h}
      - alertname: FdflowRunTooLong
        eval_time: 6h10m
        exp_alerts:
          - exp_labels: {severity: warning, scenario: a}
            exp_annotations: {summary: A run of a has been going for more than 6 hours.}
      - {alertname: FdflowPlanIsOld, eval_time: 30h}
      - alertname: FdflowPlanIsOld
        eval_time: 30h10m
        exp_alerts:
          - exp_labels: {severity: warning, scenario: a}
            exp_annotations: {summary: a has had no new plan for more than 30 hours. Check its schedule.}

  - name: plans get worse
    interval: 1m
    input_series:
      - {series: 'fdflow_plan_unserved_sites{scenario="a"}', values: 7x10}
      - {series: 'fdflow_previous_plan_unserved_sites{scenario="a"}', values: 6x10}
      - {series: 'fdflow_plan_unserved_sites{scenario="same"}', values: 6x10}
      - {series: 'fdflow_previous_plan_unserved_sites{scenario="same"}', values: 6x10}
      - {series: 'fdflow_plan_unserved_sites{scenario="first"}', values: 1x10}
      - {series: 'fdflow_plan_unserved_sites{scenario="first and whole"}', values: 0x10}
      - {series: 'fdflow_plan_cost{scenario="a"}', values: 110x10}
      - {series: 'fdflow_previous_plan_cost{scenario="a"}', values: 100x10}
      - {series: 'fdflow_plan_cost{scenario="same"}', values: 104x10}
      - {series: 'fdflow_previous_plan_cost{scenario="same"}', values: 100x10}
      - {series: 'fdflow_plan_cost{scenario="was free"}', values: 20x10}
      - {series: 'fdflow_previous_plan_cost{scenario="was free"}', values: 0x10}
      - {series: 'fdflow_plan_exposed_sites{scenario="a"}', values: 4x10}
      - {series: 'fdflow_previous_plan_exposed_sites{scenario="a"}', values: 3x10}
      - {series: 'fdflow_plan_exposed_sites{scenario="same"}', values: 3x10}
      - {series: 'fdflow_previous_plan_exposed_sites{scenario="same"}', values: 3x10}
      - {series: 'fdflow_plan_gap_ratio{scenario="a"}', values: 0.3x10}
      - {series: 'fdflow_plan_gap_ratio{scenario="same"}', values: 0.2x10}
    alert_rule_test:
      - {alertname: FdflowMoreSitesUnserved, eval_time: 4m}
      - alertname: FdflowMoreSitesUnserved
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, scenario: a}
            exp_annotations: {summary: The number of unserved sites in a has risen to 7.}
          - exp_labels: {severity: warning, scenario: first}
            exp_annotations: {summary: The number of unserved sites in first has risen to 1.}
      - {alertname: FdflowMoreSitesExposed, eval_time: 4m}
      - alertname: FdflowMoreSitesExposed
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, scenario: a}
            exp_annotations: {summary: The number of exposed sites in a has risen to 4.}
      - {alertname: FdflowCostRose, eval_time: 4m}
      - alertname: FdflowCostRose
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, scenario: a}
            exp_annotations: {summary: The plan of a costs 10% more than the one before.}
      - {alertname: FdflowGapIsWide, eval_time: 4m}
      - alertname: FdflowGapIsWide
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: info, scenario: a}
            exp_annotations: {summary: The gap of a is 30%. More time may narrow it.}
