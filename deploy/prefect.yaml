# `python deploy/register.py` registers these, and fills in each {{ $NAME }} from the environment.
name: fdflow

# The code is already where it runs: in the image, or in this checkout.
pull:
  - prefect.deployments.steps.set_working_directory:
      directory: "{{ $PWD }}"

definitions:
  work_pool: &pool {name: fdflow}
  # A run that falls due while the last is going is dropped, not queued. A new pod has 15 minutes to pull and start.
  one_at_a_time: &one_at_a_time {limit: 1, collision_strategy: CANCEL_NEW, grace_period_seconds: 900}

deployments:
  - name: nightly
    entrypoint: flows/nightly_plan.py:nightly_plan
    work_pool: *pool
    concurrency_limit: *one_at_a_time
    schedules:
      - {slug: nightly, cron: "{{ $FDFLOW_CRON }}", timezone: "{{ $FDFLOW_TIMEZONE }}"}
    parameters:
      scenario: "{{ $FDFLOW_SCENARIO }}"
      runs: "{{ $FDFLOW_RUNS }}"
      scheduler: "{{ $FDFLOW_SCHEDULER }}"

  - name: cost-study
    entrypoint: flows/cost_study.py:cost_study
    work_pool: *pool
    concurrency_limit: *one_at_a_time
    # It plans the city once for each point of the sweep, so it waits until you switch it on or start it.
    schedules:
      - {slug: weekly, cron: "0 12 * * 0", timezone: "{{ $FDFLOW_TIMEZONE }}", active: false}
    parameters:
      scenario: "{{ $FDFLOW_SCENARIO }}"
      studies: "{{ $FDFLOW_STUDIES }}"
      scheduler: "{{ $FDFLOW_SCHEDULER }}"
      sweep:
        demand.downlink_mbps: [50, 100, 200]
        radio.duplex: [full, half]
