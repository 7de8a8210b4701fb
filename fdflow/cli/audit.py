"""`fdflow audit`: in this process, without Prefect or Dask."""

import argparse
import os

from fdflow.cli.arguments import DONE, PARTIAL, add_set_argument
from fdflow.runs.signals import stop_on_signals
from fdflow.workflow.environment import ONE_THREAD


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO.toml", help="its input.built_links are judged as they are set")
    parser.add_argument("--out", required=True, metavar="RUN", help="a folder or s3:// URL for the report and tables")
    add_set_argument(parser)
    parser.add_argument("--overwrite", action="store_true", help="remove what fdflow wrote in RUN first")


def run(args: argparse.Namespace) -> int:
    # BLAS reads these when numpy is first imported, so the imports wait.
    os.environ.update(ONE_THREAD | os.environ)
    from fdflow.cli.summary import aligned
    from fdflow.models.equipment.audit.summary import headline, summary_rows
    from fdflow.report.text import one_line
    from fdflow.runs.audit import audit_here
    from fdflow.runs.run_folder import AUDIT_NAMES, PLAN_NAME, REPORT_NAME
    from fdflow.scenario.overrides import parse_overrides

    with stop_on_signals():
        audit, scenario = audit_here(args.scenario, args.out, parse_overrides(args.overrides), overwrite=args.overwrite)
    folder = args.out.rstrip("/")
    rows = [
        *summary_rows(audit),
        *(("warning", notice.message) for notice in scenario.warnings),
        ("plan", f"{folder}/{PLAN_NAME}" if audit.plan else "none, since no plan may break those rules"),
        ("tables", f"{folder}/{', '.join(AUDIT_NAMES)}"),
        ("report", f"{folder}/{REPORT_NAME}"),
    ]
    print(aligned(f"{one_line(scenario.settings.name)}: {headline(audit)}", rows))
    return DONE if audit.carries_all_demand else PARTIAL
