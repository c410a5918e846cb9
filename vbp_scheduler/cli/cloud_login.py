"""The --os-cloud option of the commands that talk to a cloud."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Iterator

from vbp_scheduler.cli import extras
from vbp_scheduler.errors import BadInput
from vbp_scheduler.openstack import api


def add_argument(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--os-cloud",
        metavar="NAME",
        help="Log in to this cloud of clouds.yaml, which must have an administrator's credentials. "
        "By default, OS_CLOUD or the other OS_* variables are used.",
    )


@contextlib.contextmanager
def session(args: argparse.Namespace) -> Iterator[api.Api]:
    """Log in. A request that fails within the block ends the command with one line."""
    extras.require("openstack", package="openstacksdk", extra="openstack")
    try:
        yield api.Api(args.os_cloud)
    except api.CloudError as error:
        raise BadInput(str(error)) from None
