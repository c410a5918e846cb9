"""Run the operator's commands that switch a host off and on."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence

_QUOTED_BYTES = 300  # of a failed command's output
_POLL_S = 0.5
# Reads a process group, and kills it if the input ends without a second line.
_TETHER = ("/bin/sh", "-c", 'read -r group && { read -r ended || kill -s KILL -- "-$group"; }')


class CommandFailed(Exception):
    """The host may be in either state."""


def run(
    command: Sequence[str],
    host: str,
    timeout_s: float,
    holds_lock: Callable[[], bool] | None = None,
) -> None:
    """Run a command, with the host's name as its last argument. No shell sees that name.

    With ``holds_lock``, the command ends when the lock is lost or this process is killed. A late
    power-off could otherwise hit a host that the next copy has enabled again.
    """
    with contextlib.ExitStack() as stack:
        try:
            # A file, since a pipe stays open for as long as anything that the command started.
            output = stack.enter_context(tempfile.TemporaryFile())
            tether = stack.enter_context(_tether()) if holds_lock else None
            process = subprocess.Popen(
                [*command, host],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        except OSError as error:
            raise CommandFailed(f"{command[0]} cannot be run: {error.strerror}") from None
        _tell(tether, str(process.pid))
        fault = _wait(process, timeout_s, holds_lock)
        if fault:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        _tell(tether, "ended")
        if fault:
            raise CommandFailed(f"{command[0]} {fault}")
        if status := process.returncode:
            output.seek(max(output.seek(0, os.SEEK_END) - _QUOTED_BYTES, 0))
            said = " ".join(output.read().decode(errors="replace").split())
            raise CommandFailed(f"{command[0]} ended with status {status}: {said}".rstrip(": "))


def _wait(
    process: subprocess.Popen[bytes], timeout_s: float, holds_lock: Callable[[], bool] | None
) -> str | None:
    """Return why it must be ended, unless it ends by itself."""
    deadline = time.monotonic() + timeout_s
    while not holds_lock or holds_lock():
        if (left_s := deadline - time.monotonic()) <= 0:
            return f"had not ended after {timeout_s:g} s"
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(min(left_s, _POLL_S))
            return None
    return "had not ended when the lock was lost"


def _tether() -> subprocess.Popen[bytes]:
    return subprocess.Popen(_TETHER, bufsize=0, stdin=subprocess.PIPE, start_new_session=True)


def _tell(tether: subprocess.Popen[bytes] | None, line: str) -> None:
    if tether and tether.stdin:
        with contextlib.suppress(BrokenPipeError):
            tether.stdin.write(f"{line}\n".encode())
