"""The nightly city plan, where deploy/prefect.yaml looks for it."""

from fdflow.workflow.nightly_flow import nightly_plan

__all__ = ["nightly_plan"]
