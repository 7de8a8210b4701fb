"""The nightly city plan, where deploy/prefect.yaml looks for it."""

from fdflow.workflow import nightly_flow

# A run that hangs would otherwise have every later night cancelled.
DEADLINE_S = 20 * 3600

nightly_plan = nightly_flow.nightly_plan.with_options(timeout_seconds=DEADLINE_S)
