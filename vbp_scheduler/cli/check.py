"""``vbp check``: find the settings in nova.conf that defeat packing."""

from __future__ import annotations

import argparse
import contextlib
import io
import json

from vbp_scheduler.check import nova_conf
from vbp_scheduler.cli import arguments, extras


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "Find the settings in nova.conf that defeat packing, and print the fix for each. "
        "Exit status: 0 all is well, 1 a warning, 2 a failure or a bad file, 255 a crash."
    )
    parser.epilog = "Example: vbp check --config-file /etc/nova/nova.conf"
    parser.add_argument(
        "--config-file",
        action="append",
        default=[],
        metavar="FILE",
        help="the scheduler's nova.conf; may be repeated (default: where Nova looks)",
    )
    parser.add_argument(
        "--config-dir",
        action="append",
        default=[],
        metavar="FOLDER",
        help="a folder of .conf files, read after the files",
    )
    parser.add_argument(
        "--fleet-size",
        type=arguments.whole_number,
        metavar="N",
        help="the number of compute nodes (default: ask Placement, with nova.conf's credentials)",
    )
    parser.add_argument("--format", choices=["table", "json"], default="table")
    parser.add_argument(
        "--json", dest="format", action="store_const", const="json", help="short for --format json"
    )


def run(args: argparse.Namespace) -> int:
    extras.require("oslo_upgradecheck", package="oslo.upgradecheck", extra="check")
    from vbp_scheduler.check import report

    conf = nova_conf.read(args.config_file, args.config_dir)
    if args.format != "json":
        return report.run(conf, args.fleet_size, as_json=False)
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        status = report.run(conf, args.fleet_size, as_json=True)
    if printed.getvalue():  # a crash prints only its traceback
        print(json.dumps({**json.loads(printed.getvalue()), "warnings": args.messages.warnings}))
    return status
