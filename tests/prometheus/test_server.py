"""Prometheus's limits, and its ways to log in."""

import json
import subprocess

import pytest

from tests.prometheus import histories
from tests.prometheus.histories import NOW_S, counter
from tools.cloud import prometheus

DAY_S = 86_400
PASSWORD = "p@ss/word"
HASHED = "$2b$04$DsZVGWY0rg.DVB6lmXIZ9ubJrG/kDKlh60r20M13GgvXMTfYyo70e"  # by bcrypt


@pytest.mark.parametrize("flags", [(), ("--prometheus-query", f"rate({histories.COUNTER}[15m])")])
def test_a_history_beyond_the_limits_of_points_and_samples_is_read_whole(
    cloud, snapshot, tmp_path, flags
):
    histories.add_servers(cloud, list("abcd"))
    history, form = {}, histories.debian if flags else histories.inovex
    for number in range(4):
        samples = counter(number + 0.5, start_s=NOW_S - 41 * DAY_S, scrape_s=300)
        history.update(form(number, "a", samples))
    prometheus.backfill(tmp_path, history)
    with prometheus.running(tmp_path, "--query.max-samples=1000") as address:
        taken = snapshot(f"http://{address}", "--load-days", 40, *flags)
    assert len(taken.times_s) >= 40 * 288 > 11_000
    for number, name in enumerate("abcd"):
        assert taken.cpus[name] == pytest.approx(number + 0.5)


def test_a_limit_that_no_query_can_keep_is_named(cloud, snapshot, tmp_path):
    histories.add_servers(cloud, ["a", "b"])
    history = {**histories.debian(0, "a", counter(1)), **histories.debian(1, "a", counter(1))}
    prometheus.backfill(tmp_path, history)
    with prometheus.running(tmp_path, "--query.max-samples=1") as address:
        taken = snapshot(f"http://{address}", "--load-days", 0.1, status=2)
    assert "--query.max-samples" in taken.err and not taken.folder.exists()


def certificate(folder, name):
    """It signs itself, and so is its own CA."""
    paths = folder / f"{name}.crt", folder / f"{name}.key"
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2"
    subject = ["-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    files = ["-out", paths[0], "-keyout", paths[1]]
    subprocess.run([*command.split(), *subject, *files], check=True, capture_output=True)
    return list(map(str, paths))


def test_tls_with_a_client_certificate_and_a_password(cloud, snapshot, tmp_path):
    histories.add_servers(cloud, ["vm"])
    prometheus.backfill(tmp_path, histories.debian(0, "a", counter(2)))
    server, client = certificate(tmp_path, "server"), certificate(tmp_path, "client")
    tls = {"cert_file": server[0], "key_file": server[1], "client_ca_file": client[0]}
    tls["client_auth_type"] = "RequireAndVerifyClientCert"
    web = {"tls_server_config": tls, "basic_auth_users": {"vbp": HASHED}}
    (tmp_path / "web.yml").write_text(json.dumps(web))
    (tmp_path / "password").write_text(PASSWORD + "\n")
    trust = ["--prometheus-ca-file", server[0]]
    show = ["--prometheus-cert-file", client[0], "--prometheus-key-file", client[1]]
    log_in = ["--prometheus-user", "vbp", "--prometheus-password-file", tmp_path / "password"]

    with prometheus.running(tmp_path, f"--web.config.file={tmp_path}/web.yml") as address:
        url = f"https://{address}"
        assert "certificate verify failed" in snapshot(url, *show, *log_in, status=2).err
        assert url in snapshot(url, *trust, *log_in, status=2).err
        assert "needs a password or a token" in snapshot(url, *trust, *show, status=2).err
        assert "URL's scheme" in snapshot(f"http://{address}", status=2).err
        refused = snapshot(f"https://vbp:mistyped@{address}", *trust, *show, status=2).err
        assert "refuses the login" in refused and "mistyped" not in refused
        assert snapshot(url, *trust, *show, *log_in).cpus["vm"] == pytest.approx(2)
        taken = snapshot(f"https://vbp:p%40ss%2Fword@{address}", *trust, *show)
    assert taken.cpus["vm"] == pytest.approx(2) and "word" not in taken.out + taken.err
