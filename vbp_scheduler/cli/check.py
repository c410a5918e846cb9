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
        "The exit status is 0 if all is well, 1 for a warning, 2 for a failure or a bad file, "
        "and 255 for a crash."
    )
    parser.epilog = "Example: vbp check --config-file /etc/nova/nova.conf"
    parser.add_argument(
        "--config-file",
        action="append",
        default=[],
        metavar="FILE",
        help="Read the scheduler's nova.conf from this file. This may be repeated. By default, it "
        "is looked for where Nova looks.",
    )
    parser.add_argument(
        "--config-dir",
        action="append",
        default=[],
        metavar="FOLDER",
        help="Also read the .conf files in this folder, after those of --config-file.",
    )
    parser.add_argument(
        "--fleet-size",
        type=arguments.whole_number,
        metavar="N",
        help="Assume this many compute nodes. By default, Placement is asked, with the credentials "
        "in nova.conf.",
    )
    parser.add_argument(
        "--format",
        choices=["table", "json"],
        default="table",
        help="Print the findings in this form. The default is table.",
    )
    parser.add_argument(
        "--json",
        dest="format",
        action="store_const",
        const="json",
        help="This is short for --format json.",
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
