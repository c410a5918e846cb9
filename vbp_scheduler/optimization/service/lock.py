"""Let only one copy act on a cloud. Only this file imports tooz."""

from __future__ import annotations

import contextlib
import hashlib
import os
import tempfile
import uuid
from collections.abc import Iterator

import tooz
from tooz import coordination

from vbp_scheduler.formats.errors import BadInput

_FOLDER = "/run/lock/vbp-optimize"


class Lock:
    """A context manager. The backend frees the lock of a copy that is killed."""

    def __init__(self, url: str, cloud_id: str) -> None:
        name = f"vbp-optimize-{hashlib.sha256(cloud_id.encode()).hexdigest()[:16]}"
        with _explained():
            self._coordinator = coordination.get_coordinator(
                url or _local_url(), uuid.uuid4().hex.encode()
            )
            self._coordinator.start(start_heart=True)
            self._lock = self._coordinator.get_lock(name.encode())
        self._was_taken = False

    def __enter__(self) -> Lock:
        return self

    def __exit__(self, *_: object) -> None:
        with contextlib.suppress(tooz.ToozError):
            if self._was_taken:
                self._lock.release()
        with contextlib.suppress(tooz.ToozError):
            self._coordinator.stop()

    def take(self) -> bool:
        with _explained():
            self._was_taken = bool(self._lock.acquire(blocking=False))
        return self._was_taken

    def is_held(self) -> bool:
        """A backend on the network may have given the lock away. Not all of them can tell."""
        try:
            return self._was_taken and bool(self._lock.is_still_owner())
        except tooz.NotImplemented:
            return True
        except tooz.ToozError:
            return False


def _local_url() -> str:
    """Where there is a choice of folder, all users of a machine must make the same."""
    has_place = os.path.isdir(os.path.dirname(_FOLDER))
    folder = _FOLDER if has_place else os.path.join(tempfile.gettempdir(), "vbp-optimize")
    return f"file://{folder}"


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (tooz.ToozError, OSError, ImportError, RuntimeError, ValueError) as error:
        cause = f"{error} ({error.__cause__})" if error.__cause__ else error
        raise BadInput(f"the lock cannot be used; see [optimize] lock_url: {cause}") from None
