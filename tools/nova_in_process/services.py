"""Start and stop Nova's services, by way of the fixtures that Nova ships."""

from __future__ import annotations

import contextlib
import logging
import pathlib
import sys
import warnings
from typing import Any

import fixtures
import futurist._thread
import nova.conf
from nova import test
from nova.pci import request as pci_request
from nova.tests import fixtures as nova_fixtures
from nova.tests.functional import fixtures as functional_fixtures

from tools.nova_in_process import settings
from vbp_scheduler.plugin.sources import stored_specs

CONF = nova.conf.CONF


def _database(cells: Any, context: Any) -> Any:
    """As the fixture's own, which takes a lock here in the middle of a write, and can deadlock."""
    return getattr(context, "db_connection", None) or cells._last_ctxt_mgr


class Services(test.TestCase):
    """The API, the conductor and Placement. Nova's fixtures need a test case to live in."""

    __test__ = False

    def __init__(self, cells: int = 1) -> None:
        super().__init__()
        self.NUMBER_OF_CELLS = cells

    def runTest(self) -> None:
        raise NotImplementedError("this only holds fixtures")

    def setUp(self) -> None:
        cells = nova_fixtures.CellDatabases
        self.useFixture(fixtures.MockPatchObject(cells, "_wrap_get_context_manager", _database))
        super().setUp()
        # Nova's test case wakes each idle thread a hundred times a second, to see if it may end.
        futurist._thread.ThreadWorker.MAX_IDLE_FOR = 0.1
        # As in production: formatting debug lines would hide the plugin's share of the time.
        logging.getLogger().setLevel(logging.INFO)
        # Nova's fixtures make errors of what newer libraries say about Nova's own code.
        warnings.simplefilter("ignore")
        self._folder = pathlib.Path(self.useFixture(fixtures.TempDir()).path)
        CONF.clear_override("build_failure_weight_multiplier", group="filter_scheduler")
        self.flags(api_paste_config=f"{sys.prefix}/etc/nova/api-paste.ini", group="wsgi")
        self.read_conf(settings.DEFAULTS)

        self.useFixture(nova_fixtures.RealPolicyFixture())
        self.neutron = self.useFixture(nova_fixtures.NeutronFixture(self))
        self.glance = self.useFixture(nova_fixtures.GlanceFixture(self))
        self.cinder = self.useFixture(nova_fixtures.CinderFixture(self))
        self.placement_fixture = self.useFixture(functional_fixtures.PlacementFixture())
        self.placement = self.placement_fixture.api
        self.useFixture(nova_fixtures.AllServicesCurrent())
        self.useFixture(nova_fixtures.NotificationFixture(self))
        self.api_fixture = self.useFixture(nova_fixtures.OSAPIFixture(api_version="v2.1"))
        self.api = self.api_fixture.admin_api
        self.api.microversion = "2.90"
        self.conductor = self.start_service("conductor")

    def stop(self) -> None:
        futurist._thread.ThreadWorker.MAX_IDLE_FOR = 0.01
        # testtools runs a case's cleanups only from its own runner.
        with contextlib.ExitStack() as stack:
            for function, args, kwargs in self._cleanups:
                stack.callback(function, *args, **kwargs)

    def read_conf(self, text: str) -> None:
        path = self._folder / "nova.conf"
        path.write_text(settings.COMMON + text)
        CONF([], project="nova", default_config_files=[str(path)], default_config_dirs=[])
        stored_specs.clear_cache()
        if aliases := getattr(pci_request, "get_alias_from_config", None):  # cached from Nova 32
            aliases.cache_clear()
