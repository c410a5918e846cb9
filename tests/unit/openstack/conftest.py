import json
import os
import time

import pytest

from tests.unit.openstack import fake_cloud


@pytest.fixture
def cloud(requests_mock, monkeypatch, tmp_path):
    """A fake cloud, which openstacksdk finds through OS_CLOUD and a clouds.yaml."""
    import openstack.config.loader

    entry = {"auth_type": "none", "auth": {"endpoint": fake_cloud.URL}}
    for service in ("compute", "placement", "image"):
        entry[f"{service}_endpoint_override"] = f"{fake_cloud.URL}/{service}"
    (tmp_path / "clouds.yaml").write_text(json.dumps({"clouds": {"fake": entry}}))
    for name in [name for name in os.environ if name.startswith("OS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(openstack.config.loader, "CONFIG_FILES", [str(tmp_path / "clouds.yaml")])
    monkeypatch.setenv("OS_CLOUD", "fake")
    _pass_time_without_waiting(monkeypatch)
    return fake_cloud.FakeCloud(requests_mock)


def _pass_time_without_waiting(monkeypatch):
    slept, counted = [0.0], time.monotonic
    monkeypatch.setattr(time, "sleep", lambda seconds: slept.append(slept.pop() + seconds))
    monkeypatch.setattr(time, "monotonic", lambda: counted() + slept[0])
    monkeypatch.setattr(time, "time", lambda: fake_cloud.NOW_S + slept[0])
