"""Prometheus's HTTP API. A long query is sent in parts, as small as the server needs them."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from vbp_scheduler import model
from vbp_scheduler.errors import BadInput
from vbp_scheduler.prometheus.access import Access

Labels = frozenset[tuple[str, str]]  # of a series, without its metric's name

_MOST_POINTS = 11_000  # of one series in one query: Prometheus allows no more
# In one reply. Each takes about 200 bytes while it is parsed; fewer mean more requests.
_MOST_SAMPLES = 500_000
# Prometheus is told to give up first, so that a slow query is told from a server that hangs.
_CONNECT_S, _QUERY_S, _REPLY_S = 10, 45, 60
_BUSY, _RETRY_PAUSES_S = (429, 502, 503), (1, 3)
# What Prometheus, Thanos, Mimir and VictoriaMetrics say of a query that is too large.
_TOO_LARGE = re.compile(r"too (many|large|long)|exceed|limit|timed out|more than", re.IGNORECASE)


class PrometheusError(Exception):
    """The load cannot be read. The message holds no secret."""


class _TooLarge(PrometheusError):
    pass


class Grid(NamedTuple):
    """The times at which a query is evaluated."""

    start_s: int
    step_s: int
    points: int

    def time_s(self, point: int) -> int:
        return self.start_s + point * self.step_s


class Client:
    """For one reading of the load: it keeps the login, and what it has learned of the limits."""

    def __init__(self, access: Access) -> None:
        import requests

        self.name = f"Prometheus at {access.address}"
        self._access, self._session = access, requests.Session()
        self._most_points = _MOST_POINTS
        try:
            self._authorization, self._secrets = access.authorization()
        except BadInput as error:
            raise PrometheusError(str(error)) from None

    def close(self) -> None:
        self._session.close()

    def label_values(self, label: str, metric: str, start_s: float, end_s: float) -> list[str]:
        path = f"label/{label}/values"
        return self._get(path, {"match[]": metric, "start": start_s, "end": end_s}) or []

    def series(self, query: str, grid: Grid, expected: int) -> dict[Labels, model.Floats]:
        """Return each series' values, nan where it has none. About ``expected`` are to come."""
        found: dict[Labels, model.Floats] = {}
        for result in self._in_parts(query, grid, expected):
            try:
                labels = frozenset(
                    pair for pair in result["metric"].items() if pair[0] != "__name__"
                )
                times, values = zip(*result["values"])
                points = np.rint((np.array(times) - grid.start_s) / grid.step_s).astype(np.int64)
                if labels not in found:
                    found[labels] = np.full(grid.points, np.nan)
                asked = (points >= 0) & (points < grid.points)
                found[labels][points[asked]] = np.array(list(map(float, values)))[asked]
            except (AttributeError, KeyError, TypeError, ValueError):
                raise PrometheusError(f"{self.name} has not answered with numbers") from None
        return found

    def _in_parts(self, query: str, grid: Grid, expected: int) -> Iterator[dict[str, Any]]:
        done = 0
        while done < grid.points:
            fitting = max(_MOST_SAMPLES // max(expected, 1), 1)
            points = min(grid.points - done, self._most_points, fitting)
            span = {"start": grid.time_s(done), "end": grid.time_s(done + points - 1)}
            asked = {"query": query, **span, "step": grid.step_s, "timeout": _QUERY_S}
            try:
                data = self._get("query_range", asked)
            except _TooLarge as error:
                if points == 1:
                    raise PrometheusError(
                        f"{error}, even for a single moment. Raise its limit, such as "
                        f"--query.max-samples"
                    ) from None
                self._most_points = points // 2
                continue
            results = (data.get("result") if isinstance(data, dict) else None) or []
            expected, done = max(expected, len(results)), done + points
            yield from results

    def _get(self, path: str, parameters: dict[str, object]) -> Any:
        for pause_s in (*_RETRY_PAUSES_S, None):
            response = self._send(path, parameters)
            try:
                body = response.json()
            except ValueError:
                body = None
            body = body if isinstance(body, dict) else {}
            if response.status_code == 200 and body.get("status") == "success":
                return body.get("data")
            error = self._refusal(response.status_code, body)
            if isinstance(error, _TooLarge) or response.status_code not in _BUSY or not pause_s:
                break
            time.sleep(pause_s)
        raise error

    def _send(self, path: str, parameters: dict[str, object]) -> Any:
        import requests

        access = self._access
        try:
            return self._session.get(
                f"{access.address}/api/v1/{path}",
                params={**access.parameters, **{k: str(v) for k, v in parameters.items()}},
                auth=self._log_in if self._authorization else None,
                verify=access.ca_file or True,
                cert=(access.cert_file, access.key_file) if access.key_file else access.cert_file,
                timeout=(_CONNECT_S, _REPLY_S),
                allow_redirects=False,  # the login is for this address alone
            )
        except requests.Timeout:
            raise PrometheusError(f"{self.name} does not answer in time") from None
        except requests.exceptions.SSLError as error:
            raise PrometheusError(
                f"no TLS connection to {self.name}: {self._cause(error)}. See whether it needs a "
                f"CA file or a client certificate"
            ) from None
        except (OSError, ValueError) as error:
            raise PrometheusError(f"cannot reach {self.name}: {self._cause(error)}") from None

    def _log_in(self, request: Any) -> Any:
        request.headers["Authorization"] = self._authorization
        return request

    def _refusal(self, status: int, body: dict[str, Any]) -> PrometheusError:
        if status in (401, 403):
            how = "refuses the login" if self._authorization else "needs a password or a token"
            return PrometheusError(f"{self.name} {how} (HTTP {status})")
        said = self._without_secrets(str(body.get("error") or ""))
        message = f"{self.name} answers HTTP {status}" + (f": {said}" if said else "")
        if status in (413, 504) or (status != 429 and _TOO_LARGE.search(said)):
            return _TooLarge(message)
        if not said and status < 500 and status not in _BUSY:
            message += ", and not as its API does. See whether the URL's scheme and path are right"
        return PrometheusError(message)

    def _cause(self, error: BaseException) -> str:
        """The innermost error. The outer ones repeat the whole request."""
        while inner := error.__cause__ or error.__context__:
            error = inner
        return self._without_secrets(getattr(error, "strerror", None) or str(error))

    def _without_secrets(self, text: str) -> str:
        for secret in filter(None, self._secrets):
            text = text.replace(secret, "***")
        return text[:500]
