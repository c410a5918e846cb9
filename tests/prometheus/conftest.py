import csv
import re
import types

import numpy as np
import pytest

from tests.unit.openstack.conftest import cloud  # noqa: F401
from vbp_scheduler.cli import main


@pytest.fixture
def snapshot(cloud, requests_mock, monkeypatch, tmp_path, capsys):  # noqa: F811
    """Return a function that runs the command, and gives its output and each server's load."""
    requests_mock.get(re.compile(r"https?://127\.0\.0\.1:\d+/"), real_http=True)
    monkeypatch.setenv("no_proxy", "127.0.0.1")

    def take(url, *flags, status=0):
        folder = tmp_path / "out"
        ended = main.main(["snapshot", str(folder), "--prometheus", url, *map(str, flags)])
        out, err = capsys.readouterr()
        assert ended == status, err
        taken = types.SimpleNamespace(folder=folder, out=out, err=err)
        if not status:
            rows = list(csv.reader((folder / "load.csv").read_text("utf-8-sig").splitlines()))
            table = {
                key: np.array([float(c or "nan") for c in cells]) for key, *cells in zip(*rows)
            }
            taken.times_s = table.pop("time_s")
            servers = {**cloud.servers, **cloud.deleted}
            taken.cpus = {servers[uuid]["name"]: cpus for uuid, cpus in table.items()}
        return taken

    return take
