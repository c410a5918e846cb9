"""Let only one copy act on a cloud. Only this file imports tooz."""

from __future__ import annotations

import contextlib
import hashlib
import math
import os
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator

import tooz
from tooz import coordination

from vbp_scheduler.errors import BadInput

_FOLDER = "/run/lock/vbp-optimize"
_LOCAL = ("file:", "ipc:")


class Lock:
    """A context manager. The backend frees the lock of a copy that is killed.

    A lock on a server is a lease. Its holder trusts it for half of its term after each renewal, and
    a new holder waits that long. So the two never overlap, even if the server forgets the lock.
    """

    def __init__(self, url: str, cloud_id: str, release_timeout_s: float = 5.0) -> None:
        """A server that does not answer the release in time frees the lock by itself, later."""
        self._release_timeout_s = release_timeout_s
        name = f"vbp-optimize-{hashlib.sha256(cloud_id.encode()).hexdigest()[:16]}"
        url, self._trust_s = url or _local_url(), math.inf
        with _explained():
            self._coordinator = coordination.get_coordinator(url, uuid.uuid4().hex.encode())
            # Not tooz's own heartbeat, which hides its failures, and cannot be stopped during one.
            self._coordinator.start(start_heart=False)
            self._lock = self._coordinator.get_lock(name.encode())
            if not url.startswith(_LOCAL):
                if not (term_s := self._coordinator.heartbeat()):
                    raise ValueError("this backend can lose a lock unnoticed; use etcd or Redis")
                self._trust_s = term_s / 2
        self._was_taken, self._trusted_until = False, -math.inf
        self._has_ended = threading.Event()

    def __enter__(self) -> Lock:
        return self

    def __exit__(self, *_: object) -> None:
        self._has_ended.set()
        releasing = threading.Thread(target=self._release, daemon=True)
        releasing.start()
        releasing.join(self._release_timeout_s if self._trust_s < math.inf else None)

    def take(self) -> bool:
        begun = time.monotonic()
        with _explained():
            self._was_taken = bool(self._lock.acquire(blocking=False))
        if self._was_taken:
            self._trusted_until = begun + self._trust_s
            if self._trust_s < math.inf:
                threading.Thread(target=self._keep, name="lock", daemon=True).start()
                time.sleep(self._trust_s)
        return self._was_taken

    def is_held(self) -> bool:
        """Never waits for the server. A lock that was lost stays lost."""
        return not self._has_ended.is_set() and time.monotonic() < self._trusted_until

    def _keep(self) -> None:
        while self.is_held():
            self._renew()
            self._has_ended.wait(self._trust_s / 10)

    def _renew(self) -> None:
        begun, is_ours = time.monotonic(), True
        try:
            self._coordinator.heartbeat()
            with contextlib.suppress(tooz.NotImplemented):  # etcd keeps what is renewed in time
                is_ours = self._lock.is_still_owner()
        except Exception:  # tooz lets its clients' own errors through
            return
        self._trusted_until = begun + self._trust_s if is_ours and self.is_held() else -math.inf

    def _release(self) -> None:
        with contextlib.suppress(Exception):
            if self._was_taken:
                self._lock.release()
        with contextlib.suppress(Exception):
            self._coordinator.stop()


def _local_url() -> str:
    """Where there is a choice of folder, all users of a machine must make the same."""
    has_place = os.path.isdir(os.path.dirname(_FOLDER))
    folder = _FOLDER if has_place else os.path.join(tempfile.gettempdir(), "vbp-optimize")
    return f"file://{folder}"


@contextlib.contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        cause = str(error) or type(error).__name__  # etcd's client gives no text
        if str(error.__cause__ or "") not in cause:
            cause += f" ({error.__cause__})"
        raise BadInput(f"the lock cannot be used; see [optimize] lock_url: {cause}") from None
