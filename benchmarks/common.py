"""What the batch benchmarks share: published instances, and timed runs of ``vbp``."""

from __future__ import annotations

import argparse
import contextlib
import csv
import dataclasses
import json
import os
import pathlib
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.results.render import as_text

VBP = pathlib.Path(sys.executable).with_name("vbp")


@dataclasses.dataclass(frozen=True)
class Run:
    hosts_used: int
    lower_bound: int
    unplaced: int
    optimal: bool
    seconds: float  # of the whole command
    peak_mb: float


def parser(description: str | None, seconds: float) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--data", type=pathlib.Path, required=True, help="the public data's folder")
    parser.add_argument("--time-limit", type=float, default=seconds)
    return parser


@contextlib.contextmanager
def published(folder: pathlib.Path) -> Iterator[list[tuple[pathlib.Path, dict[str, str]]]]:
    """Unpack a set of instances, and list each file with its row of ``known.csv``."""
    with open(folder / "known.csv", newline="") as table:
        known = {row["file"]: row for row in csv.DictReader(table)}
    with tempfile.TemporaryDirectory() as scratch, tarfile.open(folder / "instances.tar.gz") as tar:
        paths = {name: pathlib.Path(scratch, name.replace("/", "-")) for name in known}
        for member in tar:
            name = member.name.removeprefix("./")
            if name in known and (content := tar.extractfile(member)):
                paths[name].write_bytes(content.read())
        yield [(paths[name], row) for name, row in known.items()]


def timed(*arguments: object) -> tuple[dict[str, Any], float, float]:
    """Run ``vbp`` as a user does. Return its JSON, its seconds and its peak memory in MB."""
    command = [str(word) for word in (VBP, *arguments, "--format", "json")]
    started = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        printed = process.stdout.read() if process.stdout else b""
        usage = os.wait4(process.pid, 0)[2]
    seconds = time.monotonic() - started
    if not printed:
        raise SystemExit(f"vbp {arguments[0]} failed")
    return json.loads(printed), seconds, usage.ru_maxrss / 1024


def pack(inventory: Inventory, *arguments: object) -> Run:
    """Run ``vbp pack``, and check the printed plan against ``inventory``."""
    result, seconds, peak_mb = timed("pack", *arguments)
    index = {
        None: model.UNPLACED,
        **{name: host for host, name in enumerate(inventory.hosts.names)},
    }
    host_of = np.array([index[row["host"]] for row in result["assignment"]])
    plan = model.Plan(Cloud(inventory).problem(inventory.vms.waiting), host_of)
    return Run(
        plan.hosts_used, result["lower_bound"], plan.unplaced, result["optimal"], seconds, peak_mb
    )


def show(header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print("".join(as_text.table(header, rows)))
