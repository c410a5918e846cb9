import math

import nova.conf
import pytest

from tests.unit.plugin import fakes
from vbp_scheduler import options
from vbp_scheduler.plugin.sources import claims


@pytest.fixture
def flags(monkeypatch):
    """Return a function that sets nova.conf options until the test ends."""
    conf, changed = nova.conf.CONF, []
    options.register(conf)

    def flags(group="vbp_scheduler", **values):
        for name, value in values.items():
            conf.set_override(name, value, group)
            changed.append((name, group))

    # A busy test machine must not cause a time-out, or make a reading old.
    flags(time_limit=600, read_timeout=600, fleet_refresh_interval=86400)
    monkeypatch.setattr(claims, "LOCK_TIMEOUT_S", 600)
    monkeypatch.setattr(claims, "FRESH_S", math.inf)
    monkeypatch.setattr(claims, "MAX_AGE_S", math.inf)
    flags("filter_scheduler", enabled_filters=["VectorPackingFilter"])
    flags("filter_scheduler", weight_classes=fakes.WEIGHERS)
    yield flags
    for name, group in changed:
        conf.clear_override(name, group)


@pytest.fixture
def cloud(flags, monkeypatch):
    cloud = fakes.Cloud()
    monkeypatch.setattr("vbp_scheduler.plugin.sources.placement.get", cloud.get)
    monkeypatch.setattr(
        "vbp_scheduler.plugin.sources.database.query_api_database", lambda query: []
    )
    return cloud
