"""A dry run: say what a round would do now, and which hosts would then be parked or woken."""

from __future__ import annotations

import dataclasses

from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.openstack.api import Api
from vbp_scheduler.optimization import reserve
from vbp_scheduler.optimization.service import migrations, review
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.monitor import Monitor
from vbp_scheduler.optimization.service.power_states import PowerStates, refusal_to_park
from vbp_scheduler.optimization.service.workers import Workers
from vbp_scheduler.optimization.settings import OptimizeSettings


def show(api: Api, settings: OptimizeSettings, journal: Journal) -> None:
    """Only reads. Raises CloudError."""
    idle_workers = Workers(settings, journal, holds_lock=lambda: False)
    monitor = Monitor(api, PowerStates(api, settings, journal, idle_workers), settings, journal)
    seen, record = review.take(api, settings), migrations.Record()
    monitor.check(seen)
    record.add(seen)
    if settings.metrics_port:
        review.count_headroom(api, seen, journal)
    inventory, names = seen.inventory, seen.inventory.hosts.names
    moves = []
    if seen.damages:
        migrations.report_halt(journal, seen.damages)
    else:
        moves = migrations.plan(
            seen, record.of(inventory.vms), monitor.history, monitor.now, resumes=False
        )
        journal.say(migrations.summary(inventory, moves))
    for move in migrations.named(inventory, moves).moves:
        journal.say(f"{migrations.title(move)}: would be moved")
    for host in monitor.to_wake(seen):
        journal.say(f"{names[host]}: would be woken")
    if not settings.park:
        return
    if seen.parking_fault:
        journal.failed("park", seen.parking_fault)
        return

    host_of, fleet = inventory.vms.host.copy(), monitor.fleet
    empty_since = fleet.empty_since.copy()
    for vm, source, destination in moves:
        host_of[vm], empty_since[source] = destination, monitor.now
    after = reserve.with_vms_on(inventory, host_of)
    standby = reserve.review(
        after, fleet.on, fleet.parked, monitor.now, settings, displaced=seen.displaced
    ).standby
    monitor.fleet = dataclasses.replace(fleet, cloud=Cloud(after), empty_since=empty_since)
    for host in monitor.to_park(seen, host_of, standby):
        refusal = refusal_to_park(seen.taken.nodes[host].service_host, settings)
        fate = f"would stay on, since {refusal}" if refusal else "would be parked"
        journal.say(f"{names[host]}: {fate}")
