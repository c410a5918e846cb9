"""A real Prometheus and a real libvirt exporter, on the loopback interface, for one test."""

from __future__ import annotations

import contextlib
import itertools
import json
import pathlib
import re
import subprocess
import threading
from collections.abc import Iterable, Iterator, Mapping

from tools.cloud import debian

# A metric with its labels, and its samples: Unix time and value.
History = Mapping[str, Iterable[tuple[float, float]]]
_PAUSE_S, _MOST_TRIES = 0.05, 2400


def backfill(folder: pathlib.Path, history: History) -> None:
    """Give the Prometheus of this folder a past."""
    lines = [
        f"{series} {value!r} {time_s!r}\n"
        for series in sorted(history)
        for time_s, value in history[series]
    ]
    (folder / "history.txt").write_text("".join(lines) + "# EOF\n")
    command = ["tsdb", "create-blocks-from", "openmetrics", "--max-block-duration=1000h", "--quiet"]
    promtool = debian.prometheus_program("promtool")
    subprocess.run([promtool, *command, folder / "history.txt", folder / "data"], check=True)


@contextlib.contextmanager
def running(folder: pathlib.Path, *flags: str, targets: Iterable[str] = ()) -> Iterator[str]:
    """Yield its address and port. It scrapes the ``targets`` every second."""
    jobs = [{"job_name": "libvirt", "static_configs": [{"targets": list(targets)}]}]
    settings = {"global": {"scrape_interval": "1s"}, "scrape_configs": jobs}
    (folder / "prometheus.yml").write_text(json.dumps(settings))
    command = [
        debian.prometheus_program("prometheus"),
        f"--config.file={folder}/prometheus.yml",
        f"--storage.tsdb.path={folder}/data",
        "--storage.tsdb.retention.time=100y",
        "--web.listen-address=127.0.0.1:0",
        *flags,
    ]
    log = folder / "prometheus.log"
    with _started(command, log) as process:
        tries = itertools.count()  # and not the clock, which a test may have replaced
        while "Server is ready" not in (said := log.read_text()):
            if process.poll() is not None or next(tries) > _MOST_TRIES:
                raise OSError(f"Prometheus has not started:\n{said}")
            threading.Event().wait(_PAUSE_S)
        yield re.findall(r'"Listening on" address=(\S+)', said)[0]


@contextlib.contextmanager
def exporting(folder: pathlib.Path, libvirt_socket: pathlib.Path, address: str) -> Iterator[None]:
    command = [
        debian.prometheus_program("prometheus-libvirt-exporter"),
        f"--libvirt.uri=qemu+unix:///system?socket={libvirt_socket}",
        "--libvirt.export-nova-metadata",
        f"--web.listen-address={address}",
    ]
    with _started(command, folder / f"exporter-{address}.log"):
        yield


@contextlib.contextmanager
def _started(command: list[object], log: pathlib.Path) -> Iterator[subprocess.Popen]:
    with log.open("w") as file:
        process = subprocess.Popen(list(map(str, command)), stdout=file, stderr=file, env={})
    try:
        yield process
    finally:
        process.kill()
        process.wait()
