"""The cost study, where deploy/prefect.yaml looks for it."""

from fdflow.workflow.study_flow import cost_study

__all__ = ["cost_study"]
