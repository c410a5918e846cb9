"""Start processes that outlive this one, and stop those and no others."""

from __future__ import annotations

import contextlib
import os
import pathlib
import re
import subprocess
import time
from collections.abc import Callable, Container, Mapping
from typing import TypeVar

import psutil

from tools.cloud import layout

T = TypeVar("T")
PATIENCE_S = 600
PATH = f"{layout.BIN}:/usr/sbin:/usr/bin:/sbin:/bin"
PYTHONPATH = f"{layout.REPOSITORY}:{layout.REPOSITORY}/tools/cloud/site"


class CloudError(Exception):
    """The cloud did not do what it was asked."""


def log_of(name: str) -> pathlib.Path:
    return layout.LOGS / f"{name}.log"


class LogReader:
    """Reads what a service has logged since this object was made."""

    def __init__(self, name: str) -> None:
        self._path = log_of(name)
        self._start = self._path.stat().st_size

    def find(self, pattern: str) -> list[str]:
        return re.findall(pattern, self._path.read_bytes()[self._start :].decode(errors="replace"))


def start(name: str, *command: object, env: Mapping[str, object] | None = None) -> subprocess.Popen:
    """Run a command in a session of its own, and note which process that is."""
    inherited = {key: os.environ[key] for key in ("LANG", "LD_LIBRARY_PATH") if key in os.environ}
    # Not the caller's proxies or OS_* settings: they could point away from this machine.
    environment = {
        **inherited,
        "HOME": layout.DATA,
        "PATH": PATH,
        "PYTHONPATH": PYTHONPATH,
        "OPENBLAS_NUM_THREADS": 1,
        "VBP_CLOUD_PROCESS": layout.PIDS / name,
        **(env or {}),
    }
    with log_of(name).open("ab") as log:
        process = subprocess.Popen(
            [str(word) for word in command],
            env={key: str(value) for key, value in environment.items()},
            cwd=layout.DATA,
            stdin=subprocess.DEVNULL,
            stdout=log,
            stderr=log,
            start_new_session=True,
        )
    (layout.PIDS / name).write_text(f"{process.pid} {_start_tick(process.pid)}")
    return process


def run(name: str, *command: object, ok: Container[int] = (0,)) -> None:
    """Run a command to its end. ``ok`` are the exit statuses that mean success."""
    status = start(name, *command).wait()
    (layout.PIDS / name).unlink()
    if status not in ok:
        raise CloudError(f"{name} failed:\n{_last_lines(name)}")


def names() -> list[str]:
    return sorted(path.name for path in layout.PIDS.glob("*"))


def family(name: str) -> list[psutil.Process]:
    """The living processes of a service, oldest first; its workers count even if orphaned."""
    try:
        pid, tick = map(int, (layout.PIDS / name).read_text().split())
    except FileNotFoundError:
        return []
    leader_is_ours = _start_tick(pid) == tick  # after a reboot the number may be another's
    found = set()
    for process in psutil.process_iter():
        with contextlib.suppress(psutil.Error, ProcessLookupError):
            if os.getsid(process.pid) == pid and (leader_is_ours or _is_marked(process, name)):
                found.update([process, *process.children(recursive=True)])
    return sorted(filter(_is_alive, found), key=lambda process: _start_tick(process.pid) or 0)


def peer_ports(process: psutil.Process) -> set[int]:
    try:
        return {link.raddr.port for link in process.net_connections("tcp") if link.raddr}
    except psutil.Error:
        return set()


def stop(name: str) -> None:
    """Kill a service and its workers. A clean shutdown is slow, and nothing here needs one."""
    members: list[psutil.Process] = []
    while members := [*filter(_is_alive, members), *family(name)]:
        for process in members:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
        time.sleep(0.02)
    (layout.PIDS / name).unlink(missing_ok=True)


def wait_for(what: str, condition: Callable[[], T], *, needs: str | None = None) -> T:
    """Poll until the condition is true. Give up at once if the service that it needs has ended."""
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        if needs and not family(needs):
            raise CloudError(f"{needs} has ended:\n{_last_lines(needs)}")
        if time.monotonic() > deadline:
            raise CloudError(f"waited {PATIENCE_S} s for {what}; the logs are in {layout.LOGS}")
        time.sleep(0.5)
    return result


def _start_tick(pid: int) -> int | None:
    # Unlike a start time, this does not move when the clock is set.
    try:
        return int(pathlib.Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[19])
    except OSError:
        return None


def _is_marked(process: psutil.Process, name: str) -> bool:
    return process.environ().get("VBP_CLOUD_PROCESS") == str(layout.PIDS / name)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _last_lines(name: str) -> str:
    return "\n".join(log_of(name).read_text(errors="replace").splitlines()[-25:])
