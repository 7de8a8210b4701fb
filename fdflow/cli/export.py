"""`fdflow export`."""

import argparse
import sys

from fdflow.cli.arguments import DONE
from fdflow.runs.export import FORMATS, write_export
from fdflow.runs.planning import open_run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("source", metavar="RUN", help="a finished run: a folder or an s3:// URL")
    parser.add_argument(
        "--format",
        required=True,
        choices=list(FORMATS),
        help="the city as one problem, its radio paths, tables, a QGIS layer, Google Earth 3-D, the bill as a "
        "workbook, or printable HTML with a page for each site",
    )
    parser.add_argument(
        "--out", required=True, metavar="PATH", help="a file, or for csv a folder; only an earlier export is replaced"
    )


def run(args: argparse.Namespace) -> int:
    for path in write_export(open_run(args.source), args.format, args.out):
        print(f"Wrote {path}", file=sys.stderr)  # so that --out /dev/stdout gives only the export
    return DONE
