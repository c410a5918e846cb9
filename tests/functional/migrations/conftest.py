import contextlib
import os

import pytest

from tests.functional.migrations.commands import Operator
from tools.nova_in_process import NOVA_RELEASE, Cloud, clock, settings
from vbp_scheduler.openstack import api
from vbp_scheduler.openstack.apply import waiting


@pytest.fixture
def operate(monkeypatch, tmp_path, capsys):
    """Return a function that starts stock Nova, with hosts of 8 vCPUs and 8 GB."""
    import openstack.config.loader

    for name in [name for name in os.environ if name.startswith("OS_") and "NOVA" not in name]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(openstack.config.loader, "CONFIG_FILES", [str(tmp_path / "clouds.yaml")])
    with contextlib.ExitStack() as stack:
        if NOVA_RELEASE >= 34:  # the clock does not see the work of eventlet's threads
            skipping = stack.enter_context(clock.SkippingClock())
            for module in (api, waiting):
                monkeypatch.setattr(module, "time", skipping)

        def start(*cells, conf=settings.DEFAULTS):
            cloud = stack.enter_context(Cloud(conf, len(cells)))
            cloud.uuid = {
                name: cloud.add_host(name, 8, 8192, cell=number)
                for number, hosts in enumerate(cells, 1)
                for name in hosts
            }
            (tmp_path / "clouds.yaml").write_text(cloud.clouds_yaml())
            return Operator(cloud, tmp_path, capsys)

        yield start
