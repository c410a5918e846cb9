"""Carry the waves of an earlier plan over to a new snapshot, as far as they still hold."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np

from vbp_scheduler import failover, model
from vbp_scheduler.cloud import plan_check
from vbp_scheduler.cloud.inventory import Inventory
from vbp_scheduler.cloud.plan_check import Move
from vbp_scheduler.migration.modes.waves import placing
from vbp_scheduler.migration.modes.waves.next_wave import Context, Method, NextWave
from vbp_scheduler.migration.modes.waves.safety import TimeIsUp
from vbp_scheduler.migration.modes.waves.schedule import Maintenance, Request, Wave
from vbp_scheduler.migration.modes.waves.stage import Stage


def hosts_done(inventory: Inventory, request: Request, earlier: Maintenance) -> list[int]:
    """List the hosts that had a wave in an earlier plan, and are no longer asked for."""
    host_now = _numbers(earlier.inventory.hosts.names, inventory.hosts.names)
    planned = [*earlier.done, *(host for wave in earlier.waves for host in wave.hosts)]
    return sorted(
        {host_now[host] for host in planned if host in host_now}.difference(request.hosts)
    )


def risk_at_start(inventory: Inventory, earlier: Maintenance) -> failover.Failover:
    """Return the earlier plan's proof, with the hosts at risk and the lost VMs numbered anew."""
    host_now = _numbers(earlier.inventory.hosts.names, inventory.hosts.names)
    vm_now = _numbers(_identities(earlier.inventory), _identities(inventory))
    at_risk = [host_now[host] for host in earlier.failover.at_risk.tolist() if host in host_now]
    lost = [vm_now[vm] for vm in earlier.failover.lost.tolist() if vm in vm_now]
    return dataclasses.replace(
        earlier.failover, at_risk=np.array(at_risk, np.int64), lost=np.array(lost, np.int64)
    )


def waves_left(stage: Stage, earlier: Maintenance) -> int:
    host_now = _numbers(earlier.inventory.hosts.names, stage.inventory.hosts.names)
    to_do = {old for old, host in host_now.items() if stage.to_do[host]}
    return sum(not to_do.isdisjoint(wave.hosts) for wave in earlier.waves)


def carried_over(context: Context, stage: Stage, earlier: Maintenance) -> list[Wave]:
    """Return the first of the waves that are still to do, with moves for the VMs that are new."""
    host_now = _numbers(earlier.inventory.hosts.names, stage.inventory.hosts.names)
    vm_now = _numbers(_identities(earlier.inventory), _identities(stage.inventory))
    waves: list[Wave] = []
    for old in earlier.waves:
        hosts = [host_now[host] for host in old.hosts if host in host_now]
        if not (hosts := [host for host in hosts if stage.to_do[host]]):
            continue
        moves = [
            Move(vm_now[vm], host_now[source], host_now[destination])
            for vm, source, destination in old.moves
            if vm in vm_now and source in host_now and destination in host_now
        ]
        try:
            wave = _renewed(context, stage, Wave(sorted(hosts), moves, (), old.may_pass_ceilings))
        except (TimeIsUp, model.InfeasiblePlan):
            wave = None
        if wave is None:
            break
        waves.append(wave)
        stage = stage.after(wave)
    return waves


def _renewed(context: Context, stage: Stage, old: Wave) -> Wave | None:
    request, hosts = context.request, np.array(old.hosts)
    is_too_large = len(hosts) > (request.max_down or len(hosts))
    if is_too_large or stage.started.sum() > stage.started[hosts].sum():
        return None
    rules = request.break_soft_groups, old.may_pass_ceilings
    cloud, moves = plan_check.start(stage.inventory, *rules), []
    for move in old.moves:
        if not plan_check.fault(cloud, move):
            cloud.move(move.vm, move.destination)
            moves.append(move)
    host_of = cloud.host_of
    if len(cloud.vms_on(hosts)):
        others = np.setdiff1d(np.flatnonzero(stage.to_do), hosts)
        finder = NextWave(context, stage.after(Wave([], moves)), others, Method())
        candidate = finder.blank(hosts)
        vms = placing.vms_of(candidate, hosts)
        placing.fill(candidate, vms, finder.destinations, context.budget)
        moves += candidate.moves()
        host_of = plan_check.in_order(stage.inventory, moves, *rules)
    elif any(rule.why_not_as_a_whole(cloud) for rule in cloud.rules.all):
        return None
    if np.isin(host_of, hosts).any():
        return None
    verdict = context.safety.judge(stage, hosts, host_of, context.budget)
    wave = Wave(old.hosts, moves, verdict.standby, old.may_pass_ceilings)
    return wave if verdict.is_safe else None


def _identities(inventory: Inventory) -> list[str]:
    vms = inventory.vms
    return [server_id or name for server_id, name in zip(vms.server_ids, vms.names)]


def _numbers(old: Sequence[str], new: Sequence[str]) -> dict[int, int]:
    """Map the place of each name in ``old`` to its place in ``new``, if it is still there."""
    number = {name: index for index, name in enumerate(new)}
    return {index: number[name] for index, name in enumerate(old) if name in number}
