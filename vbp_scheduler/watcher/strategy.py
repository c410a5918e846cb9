"""The ``vector_packing`` entry point of ``watcher_strategies``."""

from __future__ import annotations

import datetime
from typing import Any

from oslo_config import cfg
from oslo_log import log
from oslo_utils import timeutils
from watcher import objects
from watcher.common import nova_helper
from watcher.decision_engine.strategy.strategies import base

from vbp_scheduler.openstack import api, snapshot
from vbp_scheduler.watcher import audit as planning
from vbp_scheduler.watcher import login

LOG = log.getLogger(__name__)

# How long a server stays where it is after Watcher has failed to migrate it. Shorter tries a
# hopeless move more often; longer keeps a host in use after a passing fault.
_PAUSE_AFTER_FAILURE = datetime.timedelta(days=1)


class VectorPacking(base.ServerConsolidationBaseStrategy):
    """Empty as many hosts as possible with few live migrations, which fit in any order."""

    @classmethod
    def get_name(cls) -> str:
        return "vector_packing"

    @classmethod
    def get_display_name(cls) -> str:
        return "Vector packing consolidation"

    @classmethod
    def get_translatable_display_name(cls) -> str:
        return cls.get_display_name()

    @classmethod
    def get_schema(cls) -> dict[str, Any]:
        return planning.schema()

    def pre_execute(self) -> None:
        self._pre_execute()

    def do_execute(self, audit: object = None) -> None:
        connection = login.connect(nova_helper.NovaHelper(), cfg.CONF)
        taken = snapshot.take(api.Api(None, connection=connection))
        proposal = planning.propose(taken, self._scope(), self.input_parameters)
        for warning in (*taken.warnings, *proposal.warnings):
            LOG.warning("%s", warning)
        LOG.info("%s", proposal.summary)
        for server_id, parameters in proposal.migrations.items():
            self.solution.add_action(self.MIGRATION, parameters, resource_id=server_id)
        self.solution.set_efficacy_indicators(**proposal.indicators)

    def post_execute(self) -> None:
        """The indicators are set with the actions."""

    def _scope(self) -> planning.Scope:
        instances = self.compute_model.get_all_instances()
        included = {uuid for uuid, instance in instances.items() if not instance.watcher_exclude}
        nodes = self.compute_model.get_all_compute_nodes()
        return planning.Scope(nodes=set(nodes), servers=included - self._failed_lately())

    def _failed_lately(self) -> set[str]:
        since = timeutils.utcnow(with_timezone=True) - _PAUSE_AFTER_FAILURE
        failed = objects.Action.list(self.ctx, filters={"state": objects.action.State.FAILED})
        return {
            action.input_parameters.get("resource_id")
            for action in failed
            if action.action_type == self.MIGRATION and action.updated_at > since
        }
