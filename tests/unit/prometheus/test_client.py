"""What a real Prometheus cannot show: tokens, and the answers of proxies in front of it."""

import time

import pytest

from vbp_scheduler.errors import BadInput
from vbp_scheduler.prometheus.access import Access
from vbp_scheduler.prometheus.client import Client, Grid, PrometheusError

URL = "http://127.0.0.1/prometheus"
RANGE = f"{URL}/api/v1/query_range"
EMPTY = {"json": {"status": "success", "data": {"result": []}}}


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(time, "sleep", lambda seconds: None)


def ask(access, points=4):
    return Client(access).series("up", Grid(0, 300, points), expected=1)


def test_a_token_is_read_anew_for_each_reading_and_never_shown(requests_mock, tmp_path):
    (tmp_path / "token").write_text("first\n")
    access = Access(URL, token_file=str(tmp_path / "token"))
    (tmp_path / "token").write_text("s3cret\n")
    requests_mock.get(RANGE, status_code=500, json={"error": "no such token: s3cret"})
    with pytest.raises(PrometheusError, match=r"no such token: \*\*\*$"):
        ask(access)
    assert requests_mock.last_request.headers["Authorization"] == "Bearer s3cret"


def test_a_query_that_a_proxy_ends_is_split_and_a_busy_server_is_asked_again(requests_mock):
    requests_mock.get(RANGE, [{"status_code": 504}, {"status_code": 503}, EMPTY])
    assert ask(Access(URL)) == {}
    spans = [(each.qs["start"][0], each.qs["end"][0]) for each in requests_mock.request_history]
    assert spans == [("0", "900"), ("0", "300"), ("0", "300"), ("600", "900")]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ({"text": "<html>Sign in</html>"}, "not as its API does"),
        ({"status_code": 302, "headers": {"Location": f"{URL}/login"}}, "HTTP 302"),
        ({"status_code": 503}, "HTTP 503$"),
        ({"json": {"status": "success", "data": {"result": [{"metric": {}}]}}}, "with numbers"),
    ],
)
def test_an_answer_that_is_not_the_load_is_an_error(requests_mock, answer, message):
    requests_mock.get(RANGE, **answer)
    with pytest.raises(PrometheusError, match=message):
        ask(Access(URL))


@pytest.mark.parametrize(
    ("url", "fields", "message"),
    [
        ("127.0.0.1:9090", {}, "must be like"),
        ("http://me:s3cret/x@127.0.0.1", {}, "must be like"),
        ("http://me:12/s3cret@127.0.0.1", {}, "must be like"),
        (URL, {"user": "me"}, "given together"),
        ("http://me:s3cret@127.0.0.1", {"token_file": "two"}, "not both"),
        (URL, {"token_file": "two"}, "one token"),
        (URL, {"token_file": "missing"}, "missing: cannot be read"),
        (URL, {"ca_file": "two"}, "https://"),
        (URL, {"key_file": "two"}, "needs its certificate"),
    ],
)
def test_a_login_that_cannot_work_is_refused_without_showing_it(
    monkeypatch, tmp_path, url, fields, message
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "two").write_text("s3cret\ns3cret\n")
    with pytest.raises(BadInput, match=message) as refused:
        Access(url, **fields)
    assert "s3cret" not in str(refused.value)
