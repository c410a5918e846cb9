"""Write files so that a failed run leaves the old ones intact."""

from __future__ import annotations

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterable, Iterator, Mapping

from vbp_scheduler.errors import BadInput, Path


def write(path: Path, pieces: Iterable[str]) -> None:
    write_all({path: pieces})


def write_all(files: Mapping[Path, Iterable[str]]) -> None:
    """Write each text to a temporary file, and replace the files once all are on disk."""
    temporaries: dict[Path, str] = {}
    try:
        for path, pieces in files.items():
            with _as_bad_input(path):
                if os.path.exists(path) and not os.path.isfile(path):
                    # A device or a pipe cannot be replaced, and has nothing to lose.
                    with open(path, "w", encoding="utf-8", newline="") as stream:
                        stream.writelines(pieces)
                else:
                    folder = os.path.dirname(os.path.realpath(path))
                    temporaries[path] = os.path.join(folder, f".vbp-{secrets.token_hex(8)}.tmp")
                    _write_temporary(temporaries[path], path, pieces)
        for path, temporary in temporaries.items():
            with _as_bad_input(path):
                os.replace(temporary, os.path.realpath(path))
    finally:
        for temporary in temporaries.values():
            with contextlib.suppress(OSError):
                os.unlink(temporary)


def _write_temporary(temporary: str, path: Path, pieces: Iterable[str]) -> None:
    with open(temporary, "x", encoding="utf-8", errors="backslashreplace", newline="") as file:
        if os.path.exists(path):
            shutil.copymode(path, temporary)
        file.writelines(pieces)
        file.flush()
        os.fsync(file.fileno())


@contextlib.contextmanager
def _as_bad_input(path: Path) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise BadInput(f"cannot be written: {error.strerror or error}", path) from None
