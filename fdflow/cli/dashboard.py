"""`fdflow dashboard RUNS`"""

import argparse
from contextlib import suppress

from fdflow.cli.arguments import DONE, number_between, port_number

DEFAULT_CORE_HOUR_PRICE = 0.05


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("runs", metavar="RUNS", help="the folder or s3:// URL that holds the runs")
    parser.add_argument(
        "--host",
        default="127.0.0.1",
        help="address to listen on (default %(default)s); any but loopback needs FDFLOW_DASHBOARD_PASSWORD",
    )
    parser.add_argument("--port", type=port_number, default=8050, help="default %(default)s; 0 takes a free one")
    parser.add_argument(
        "--core-hour-price",
        type=number_between(float, 0, 1e12, "a price from 0 to 1e12"),
        default=DEFAULT_CORE_HOUR_PRICE,
        metavar="PRICE",
        help="what one core costs for an hour (default %(default)s)",
    )


def run(args: argparse.Namespace) -> int:
    from fdflow.dashboard.server import serve  # `--help` need not wait for Bokeh

    def announce(url: str) -> None:
        print(f"The dashboard is at {url} (Ctrl-C stops it)", flush=True)

    with suppress(KeyboardInterrupt):
        serve(args.runs, args.host, args.port, args.core_hour_price, announce)
    return DONE
