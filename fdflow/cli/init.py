"""`fdflow init`: a commented scenario around the user's files."""

import argparse
import shlex
from pathlib import Path

from fdflow.cli.arguments import DONE, add_set_argument
from fdflow.scenario.checks.open_ground import NO_OBSTACLES, lacks_obstacles
from fdflow.scenario.checks.summary import describe_weather
from fdflow.scenario.overrides import parse_overrides
from fdflow.scenario.settings.presets import CATALOGUE_PRESETS, PRESETS, REGIONS, spectrum_note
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
        default="operator",
        help="the paper's ideal radios, practical 5 GHz ones, an operator's dishes with survival (the default), "
        "a wisp's 5 GHz sectors, or a 60 GHz mesh",
    )
    parser.add_argument("--region", choices=REGIONS, help="its channels and power limits, in place of those both have")
    parser.add_argument(
        "--out", type=Path, default=Path("scenario.toml"), metavar="FILE", help="a new file (default scenario.toml)"
    )
    add_set_argument(parser)


def run(args: argparse.Namespace) -> int:
    named = {f"input.{key}": getattr(args, key) for key in ("sites", "buildings", "terrain", "surface")}
    files = {key: name for key, name in named.items() if name is not None}
    settings, scenario = write_scenario(args.out, files, args.preset, args.region, parse_overrides(args.overrides))
    path = shlex.quote(str(args.out))
    print(f"Wrote {args.out}, with the {args.preset} preset.")
    if args.preset in CATALOGUE_PRESETS:
        print(f"  spectrum   {spectrum_note(args.region)}")
    if scenario is not None:
        print(f"  weather    {describe_weather(scenario)}")
    if lacks_obstacles(settings):
        print(f"`fdflow plan` refuses it as it is: {NO_OBSTACLES}.")
    print("Look at its [columns] and [values], set your radios, demand and prices, then:")
    print(f"  fdflow check {path}\n  fdflow plan {path} --out run")
    return DONE
