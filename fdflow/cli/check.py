"""`fdflow check`: what a scenario was understood to be, and what is doubtful."""

import argparse

from fdflow.cli.arguments import DONE, add_set_argument
from fdflow.models.choice import model_of
from fdflow.runs.needs import describe_needs, memory_gb, misfit
from fdflow.scenario.checks.summary import describe, foresee
from fdflow.scenario.findings import Findings, shown
from fdflow.scenario.load import read_scenario
from fdflow.scenario.overrides import parse_overrides


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO.toml", help="a path or an s3:// URL")
    add_set_argument(parser)


def run(args: argparse.Namespace) -> int:
    findings = Findings()
    scenario = read_scenario(args.scenario, parse_overrides(args.overrides), findings)
    topics, foreseen = describe(scenario), Findings()
    if candidates := model_of(scenario).forecast(scenario, foreseen):
        topics["candidates"] = candidates
    topics["needs"] = describe_needs(scenario)
    if reason := misfit(scenario, 1, memory_gb()):
        foreseen.doubt(f"this machine is too small even for one worker. {reason.removesuffix('.')}")
    print(f"Scenario {shown(scenario.settings.name)}")
    for topic, text in topics.items():
        print(f"  {topic:<10} {text}".replace("\n", "\n" + " " * 13))
    print("\nHow the files were read")
    for fact in findings.facts:
        print(f"  {fact}")
    notices = (*scenario.warnings, *foresee(scenario), *foreseen.notices())
    print(f"\n{len(notices)} warning{'s' * (len(notices) > 1)}" if notices else "\nNothing is in doubt.")
    for notice in notices:
        print(f"  {notice.count:,} × {notice.message}" if notice.count > 1 else f"  {notice.message}")
    foreseen.raise_faults(with_doubts=False)
    return DONE
