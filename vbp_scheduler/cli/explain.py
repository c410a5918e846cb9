"""``vbp explain``: say why a server found no host, or where it can move."""

from __future__ import annotations

import argparse

from vbp_scheduler import explanation
from vbp_scheduler.cli import cloud_login, output
from vbp_scheduler.optimization import options
from vbp_scheduler.results import explain as result


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.description = (
        "For a server without a host, say what each group of hosts lacks, and the least that would "
        "make room. For one with a host, say whether it can move, where to, and why a round of "
        "'vbp optimize' leaves it. Nothing in the cloud is changed."
    )
    parser.epilog = "Example: vbp explain web-1 --os-cloud production"
    parser.add_argument(
        "server", metavar="SERVER", help="Explain the server of this id or name, in any project."
    )
    cloud_login.add_argument(parser)
    parser.add_argument(
        "--config-file",
        metavar="vbp.conf",
        action="append",
        default=[],
        help="Take the ceilings and the round's settings from the service's file. This may be "
        "repeated. By default, the default settings apply.",
    )
    parser.add_argument(
        "--format",
        choices=("table", "json"),
        default="table",
        type=str.lower,
        help="Print the answer in this form. The default is table.",
    )


def run(args: argparse.Namespace) -> int:
    settings = options.load(args.config_file)
    with cloud_login.session(args) as api:
        answer = explanation.explain(api, args.server, settings)
    is_json = args.format == "json"
    output.show(
        result.json_text(answer, args.messages.warnings) if is_json else result.text(answer)
    )
    return 0
