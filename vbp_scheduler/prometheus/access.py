"""Where Prometheus is, and how to log in there. No message of this file holds a secret."""

from __future__ import annotations

import base64
import dataclasses
import re
import urllib.parse

from vbp_scheduler.errors import BadInput


@dataclasses.dataclass(frozen=True)
class Access:
    """Raises BadInput for what cannot work. Each field is also a flag and an option."""

    url: str = dataclasses.field(repr=False)  # may hold a user and a password
    user: str = ""
    password_file: str = ""
    token_file: str = ""
    ca_file: str = ""
    cert_file: str = ""
    key_file: str = ""

    @classmethod
    def of(cls, options: object) -> Access:
        """Take the fields from an object that has them as ``prometheus_url`` and so on."""
        return cls(*(getattr(options, f"prometheus_{f.name}") for f in dataclasses.fields(cls)))

    def __post_init__(self) -> None:
        parts = self._parts
        user = self.user or parts.username
        if self.token_file and user:
            raise BadInput("give Prometheus either a user or a token, and not both")
        if bool(user) != bool(self.password_file or parts.password is not None):
            raise BadInput("a user of Prometheus and a password file must be given together")
        if self.key_file and not self.cert_file:
            raise BadInput("a key file for Prometheus needs its certificate file")
        if parts.scheme != "https" and (self.ca_file or self.cert_file):
            raise BadInput("a certificate for Prometheus needs a URL that begins with https://")
        for path in filter(None, (self.ca_file, self.cert_file, self.key_file)):
            _contents(path)
        self.authorization()

    @property
    def address(self) -> str:
        """The URL without a login or a query, so that it can be shown."""
        parts = self._parts
        path = re.sub(r"/(api/v1(/query(_range)?)?|graph)$", "", parts.path.rstrip("/"))
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{path}"

    @property
    def parameters(self) -> dict[str, str]:
        """What the URL adds to each request, such as Thanos's ``dedup``."""
        return dict(urllib.parse.parse_qsl(self._parts.query))

    def authorization(self) -> tuple[str, list[str]]:
        """Return the header's value, or "", and its secrets. The files are read each time."""
        parts = self._parts
        if self.token_file:
            token = _contents(self.token_file).strip()
            if not re.fullmatch(rb"[!-~]+", token):
                raise BadInput("must hold one token, and nothing else", self.token_file)
            return f"Bearer {token.decode()}", [token.decode()]
        if not (user := self.user or urllib.parse.unquote(parts.username or "")):
            return "", []
        password = urllib.parse.unquote_to_bytes(parts.password or "")
        if self.password_file:
            password = _contents(self.password_file).rstrip(b"\r\n")
        encoded = base64.b64encode(user.encode() + b":" + password).decode()
        return f"Basic {encoded}", [encoded, password.decode(errors="replace")]

    @property
    def _parts(self) -> urllib.parse.SplitResult:
        try:
            parts = urllib.parse.urlsplit(self.url.strip())
            # A "/" in a password would end the host there, and the rest would be shown as a path.
            is_clear = "@" not in parts.path + parts.query + parts.fragment
            if (
                parts.scheme in ("http", "https")
                and parts.hostname
                and parts.port != 0
                and is_clear
            ):
                return parts
        except ValueError:
            pass
        raise BadInput("the URL of Prometheus must be like https://monitor:9090")


def _contents(path: str) -> bytes:
    try:
        with open(path, "rb") as file:
            return file.read()
    except OSError as error:
        raise BadInput(f"cannot be read: {error.strerror}", path) from None
