"""Open a file as text, whatever its compression and encoding."""

from __future__ import annotations

import codecs
import contextlib
import gzip
import io
import itertools
import zlib
from collections.abc import Iterator
from typing import IO, Any, cast

from vbp_scheduler.errors import BadInput, Path
from vbp_scheduler.formats import limits

_GZIP = b"\x1f\x8b"
_BEFORE_JSON = b" \t\r\n\0\xef\xbb\xbf\xfe\xff"  # white space and byte-order marks
# Windows reads the five bytes that cp1252 leaves undefined as control characters.
_CP1252 = [bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256)]
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "this is a workbook or a zip archive; save the table as CSV",
    b"\xd0\xcf\x11\xe0": "this is an old or an encrypted Excel workbook; save it as .xlsx or CSV",
    b"\xfd7zXZ": "only gzip is read; unpack this xz file first",
    b"BZh91AY": "only gzip is read; unpack this bzip2 file first",
    b"\x28\xb5\x2f\xfd": "only gzip is read; unpack this zstd file first",
}


def read(path: Path, code_page: str | None, warnings: list[str]) -> IO[str]:
    """Return the file's text, line ends unchanged. ``code_page`` is for non-Unicode text."""
    data = read_bytes(path)
    lines = decode(path, data, code_page, warnings)
    check_lines(path, data)
    return lines


@contextlib.contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """Open a file that may be gzipped. A fault in reading it raises BadInput."""
    try:
        with open(path, "rb") as file:
            if file.peek(2)[:2] == _GZIP:
                with gzip.open(file) as unpacked:
                    yield cast(IO[bytes], unpacked)
            else:
                yield file
    except (EOFError, zlib.error, gzip.BadGzipFile):
        raise BadInput("the gzip file is damaged or cut short", path) from None
    except OSError as error:
        raise BadInput(f"cannot be read: {error.strerror or error}", path) from None


def stream(
    path: Path, file: IO[bytes], start: bytes, code_page: str | None, warnings: list[str]
) -> Iterator[str]:
    """Yield the lines of a large file, whose first bytes were read as ``start``."""
    _refuse_other_formats(path, start)
    encoding = _marked_encoding(start) or "utf-8"
    errors = "surrogateescape" if encoding.startswith("utf-8") else "replace"
    lines = io.TextIOWrapper(io.BufferedReader(_Rewound(start, file)), encoding, errors)
    for row in itertools.count(1):
        line = lines.readline(limits.LOAD_LINE_CHARACTERS)
        if not line:
            return
        if len(line) == limits.LOAD_LINE_CHARACTERS:
            raise BadInput(f"the line is longer than {len(line):,} characters", path, row)
        if "\0" in line:
            raise BadInput("not text: there is a NUL byte", path, row)
        if not line.isascii() and errors == "surrogateescape":
            said: list[str] = []
            line = decode(path, line.encode("utf-8", errors), code_page, said).read()
            warnings += [warning for warning in said if warning not in warnings]
        yield line


class _Rewound(io.RawIOBase):
    """A file from its start again. A pipe cannot seek."""

    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        self._start, self._rest = io.BytesIO(start), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._start.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def _refuse_other_formats(path: Path, data: bytes) -> None:
    for start, cause in _NOT_TEXT.items():
        if data.startswith(start):
            raise BadInput(cause, path)


def decode(path: Path, data: bytes, code_page: str | None, warnings: list[str]) -> IO[str]:
    _refuse_other_formats(path, data)
    if encoding := _unicode_encoding(data) or code_page:
        text = _decode(path, data, encoding)
    else:
        text = _as_cp1252(data)
        data, encoding = text.encode(), "utf-8"
        warnings.append(
            f"{path}: not UTF-8, so read as Windows-1252; if names look wrong, give --encoding"
        )
    if "\0" in text:
        raise BadInput("not text: there is a NUL byte", path, _line_of(text, text.index("\0")))
    # StringIO would hold four bytes for each character.
    return io.TextIOWrapper(io.BytesIO(data), encoding, newline="")


def read_bytes(path: Path) -> bytes:
    with opened(path) as file:
        return _within_limits(path, file)


def check_lines(path: Path, data: bytes) -> None:
    """Refuse a line over the limit. Jump from each line end to the last one within its reach."""
    start = 0
    while len(data) - start > limits.LINE_BYTES:
        reach = start + limits.LINE_BYTES + 1
        end = max(data.rfind(b"\n", start, reach), data.rfind(b"\r", start, reach))
        if end < 0:
            row = 1 + (data.count(b"\n", 0, start) or data.count(b"\r", 0, start))
            raise BadInput(f"the line is longer than {limits.LINE_BYTES:,} bytes", path, row)
        start = end + 1


def check_size(path: Path, lines: int, size: int) -> None:
    if lines > limits.FILE_LINES or size > limits.FILE_BYTES:
        raise BadInput(
            f"too large: the limits are {limits.HOSTS:,} hosts, {limits.VMS:,} VMs, "
            f"{limits.FILE_LINES:,} lines and {limits.FILE_BYTES >> 20} MB",
            path,
            lines or None,
        )


def _within_limits(path: Path, file: IO[bytes]) -> bytes:
    data, lines, may_be_json = io.BytesIO(), 0, None
    while block := file.read(limits.LINE_BYTES):
        data.write(block)
        ends = block.count(b"\n") or block.count(b"\r")
        lines += ends
        if may_be_json is None:  # or a workbook; neither needs line ends
            may_be_json = block.lstrip(_BEFORE_JSON).startswith((b"[", b"{", b"PK\x03"))
        if not ends and len(block) == limits.LINE_BYTES and not may_be_json:
            check_lines(path, data.getvalue())
        check_size(path, lines, data.tell())
    return data.getvalue()


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by the zero byte beside each ASCII character.
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if abs(even - odd) > len(data[:400]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _unicode_encoding(data: bytes) -> str | None:
    if encoding := _marked_encoding(data):
        return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _as_cp1252(data: bytes) -> str:
    """Read Windows-1252, or UTF-8 into which a few such bytes were pasted."""
    valid = data.decode("utf-8", "ignore")
    if len(valid) - len(valid.encode("ascii", "ignore")) > len(data) - len(valid.encode()):
        strays = {0xDC00 + byte: letter for byte, letter in enumerate(_CP1252)}
        return data.decode("utf-8", "surrogateescape").translate(strays)
    return data.decode("latin-1").translate(_CP1252)


def _decode(path: Path, data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        before = error.object[: error.start].decode(encoding, "replace")
        raise BadInput(
            f"not valid {encoding}; save the file as UTF-8, or name its code page with --encoding",
            path,
            _line_of(before, len(before)),
        ) from None


def _line_of(text: str, position: int) -> int:
    return 1 + (text.count("\n", 0, position) or text.count("\r", 0, position))
