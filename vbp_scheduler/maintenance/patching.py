"""Run the operator's command for the empty hosts of a wave, all at once, and bring them back."""

from __future__ import annotations

import concurrent.futures
import logging
from collections.abc import Sequence

from vbp_scheduler.errors import name_some, quote
from vbp_scheduler.maintenance import out_of_service
from vbp_scheduler.maintenance.context import Context, Stopped
from vbp_scheduler.maintenance.health import Health
from vbp_scheduler.maintenance.record import HostState, Record
from vbp_scheduler.openstack import nodes, occupancy
from vbp_scheduler.openstack.api import Api, CloudError
from vbp_scheduler.openstack.apply import waiting
from vbp_scheduler.openstack.power import commands, parked

LOG = logging.getLogger(__name__)


class Patching:
    def __init__(self, context: Context, record: Record) -> None:
        self._context, self._api, self._record = context, context.api, record
        self._health = Health(context)
        self._commands: list[concurrent.futures.Future[None]] = []
        self._faults: list[str] = []
        self._passed_over: dict[str, str] = {}

    def run(self, hosts: Sequence[nodes.ComputeNode]) -> dict[str, str]:
        """Return the hosts whose command could not be run, each with the cause.

        After a fault no command starts, but those under way are seen through. Raises Stopped then.
        """
        with concurrent.futures.ThreadPoolExecutor(max(len(hosts), 1)) as threads:
            try:
                waiting.finish_all([self._patch(node, threads) for node in hosts])
            except KeyboardInterrupt:
                if not all(command.done() for command in self._commands):
                    LOG.warning("waiting for the commands under way; Ctrl-C again ends them")
                raise
        if self._faults:
            raise Stopped(*self._faults)
        return self._passed_over

    def _patch(
        self, node: nodes.ComputeNode, threads: concurrent.futures.Executor
    ) -> waiting.Work[None]:
        context, host = self._context, node.service_host
        if not self._prepare(node):
            return
        # Nothing that can wait stands between the last check and the command.
        settings = context.settings
        command = threads.submit(
            commands.run, settings.command, host, settings.command_timeout_s, context.lock.is_held
        )
        self._commands.append(command)
        context.say(f"{host}: empty, so its command runs")
        while not command.done():
            yield
        try:
            command.result()
        except commands.CommandFailed as error:
            self._fail(host, f"the command failed for {host}: {error}")
            return
        context.say(f"{host}: its command has ended; waiting until it is healthy")
        if fault := (yield from self._health.wait(host, settings.settle_s)):
            self._fail(host, f"{host} has not come back: {fault}")
            return
        # In this order, so that a kill between the two does not patch the host again.
        self._note(node, HostState.PATCHED)
        try:
            context.say(f"{host}: patched, and {out_of_service.put_back(context, node.service)}")
        except CloudError as error:
            self._faults.append(f"{host} is patched, but could not be put back: {error}")

    def _prepare(self, node: nodes.ComputeNode) -> bool:
        """Return whether the command may run now."""
        context, host, before = self._context, node.service_host, self._record.state(node.service)
        if self._faults or any(each.done() and each.exception() for each in self._commands):
            return False
        try:
            out_of_service.suspend_ha(context, node.service)
        except CloudError as error:
            self._faults.append(f"{host} cannot be put on maintenance in Masakari: {error}")
            return False
        self._note(node, HostState.UNFINISHED)
        if not (cause := self._check(node, may_be_down=before is HostState.UNFINISHED)):
            return True
        self._passed_over[host] = cause
        context.say(f"{host}: its command is not run, since {cause}")
        if before is not HostState.UNFINISHED:
            self._note(node, before)
            out_of_service.restore_ha(context, node.service)
        return False

    def _check(self, node: nodes.ComputeNode, may_be_down: bool) -> str | None:
        """After an outage all is read again, since what was read before it is stale."""
        impatient, causes = self._api.without_patience(), []
        self._context.change(lambda: causes.append(_why_not_now(impatient, node, may_be_down)))
        return causes[-1]

    def _note(self, node: nodes.ComputeNode, state: HostState) -> None:
        self._context.change(lambda: self._record.note(self._api, node.service, state))

    def _fail(self, host: str, fault: str) -> None:
        self._faults.append(fault)
        out_of_service.disable(self._context, host)  # the command itself may have enabled it


def _why_not_now(api: Api, node: nodes.ComputeNode, may_be_down: bool) -> str | None:
    service = parked.service_of(api, node.service_host)
    if not service:
        return "Nova does not list its service"
    if service["status"] != "disabled":
        return "someone has enabled it"
    # Both of these would be enabled without anyone asking.
    if parked.mark_of(service) or nodes.has_lost_hypervisor(service):
        return f"it is disabled with the reason {quote(service['disabled_reason'])}"
    if not (may_be_down or nodes.is_up(service)):
        return "it is down"
    occupants = occupancy.occupants(api, node)
    if occupants.servers:
        return f"it has {name_some(sorted(server.name for server in occupants.servers))}"
    if occupants.migrations or occupants.leaks:
        return "Placement has an allocation on it"
    return None
