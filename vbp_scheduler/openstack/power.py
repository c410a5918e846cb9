"""Run the operator's commands that switch a host off and on."""

from __future__ import annotations

import contextlib
import os
import signal
import subprocess
import tempfile
from collections.abc import Sequence

_QUOTED_BYTES = 300  # of a failed command's output


class CommandFailed(Exception):
    """The host may be in either state."""


def run(command: Sequence[str], host: str, timeout_s: float) -> None:
    """Run a command, with the host's name as its last argument. No shell sees that name."""
    # A file, since a pipe stays open for as long as anything that the command started.
    with tempfile.TemporaryFile() as output:
        try:
            process = subprocess.Popen(
                [*command, host],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )
        except OSError as error:
            raise CommandFailed(f"{command[0]} cannot be run: {error.strerror}") from None
        try:
            status = process.wait(timeout_s)
        except subprocess.TimeoutExpired:
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
            raise CommandFailed(f"{command[0]} had not ended after {timeout_s:g} s") from None
        if status:
            output.seek(max(output.seek(0, os.SEEK_END) - _QUOTED_BYTES, 0))
            said = " ".join(output.read().decode(errors="replace").split())
            raise CommandFailed(f"{command[0]} ended with status {status}: {said}".rstrip(": "))
