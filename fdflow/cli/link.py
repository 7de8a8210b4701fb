"""`fdflow link`: why a link is or is not possible."""

import argparse
import re

from fdflow.cli.arguments import DONE, add_set_argument
from fdflow.core.atomic import check_writable, write_bytes
from fdflow.core.errors import InputError
from fdflow.models.choice import model_of
from fdflow.scenario.load import load_scenario
from fdflow.scenario.overrides import parse_overrides


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO.toml")
    parser.add_argument("sender", metavar="A", help="id of the sending site")
    parser.add_argument("receiver", metavar="B", help="id of the receiving site")
    parser.add_argument("--out", metavar="PICTURE.png", help="where the path profile goes (default link-A-B.png)")
    add_set_argument(parser)


def run(args: argparse.Namespace) -> int:
    out = args.out or "link-{}-{}.png".format(*(re.sub(r"\W", "_", name)[:25] for name in (args.sender, args.receiver)))
    if not out.lower().endswith(".png"):
        raise InputError(f"--out {out}: the picture is a PNG. Give a name that ends in .png.")
    check_writable(out)
    scenario = load_scenario(args.scenario, parse_overrides(args.overrides))
    text, png = model_of(scenario).explain_link(scenario, args.sender, args.receiver)
    write_bytes(out, png)
    print(f"{text}\n\nPath profile: {out}")
    return DONE
