"""`fdflow init`: a commented scenario around the user's files."""

import argparse
import shlex
from pathlib import Path

from fdflow.cli.arguments import DONE, add_set_argument
from fdflow.scenario.overrides import parse_overrides
from fdflow.scenario.settings.presets import PRESETS
from fdflow.scenario.template import write_scenario


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("sites", metavar="SITES", help="CSV, xlsx, JSON, GeoJSON, GeoPackage, KML, KMZ or GPX")
    parser.add_argument("--buildings", metavar="FILE", help="footprints with heights or storeys")
    parser.add_argument(
        "--terrain", metavar="FILE", action="append", help="the bare ground: GeoTIFF, .hgt or a folder; once for each"
    )
    parser.add_argument(
        "--surface", metavar="FILE", action="append", help="likewise, the ground with all that stands on it"
    )
    parser.add_argument(
        "--preset",
        choices=list(PRESETS),
        help="the paper's ideal radios, practical 5 GHz ones, or an operator's catalogue with rain and survival",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("scenario.toml"), metavar="FILE", help="a new file (default scenario.toml)"
    )
    add_set_argument(parser)


def run(args: argparse.Namespace) -> int:
    named = {f"input.{key}": getattr(args, key) for key in ("sites", "buildings", "terrain", "surface")}
    files = {key: name for key, name in named.items() if name is not None}
    write_scenario(args.out, files, args.preset, parse_overrides(args.overrides))
    path = shlex.quote(str(args.out))
    print(f"Wrote {args.out}. Look at its [columns] and [values], set your radios, demand and prices, then:")
    print(f"  fdflow check {path}\n  fdflow plan {path} --out run")
    return DONE
