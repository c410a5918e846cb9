"""A dry run: say what a round would do now, and which hosts would then be parked or woken."""

from __future__ import annotations

import dataclasses

from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.openstack.api import Api
from vbp_scheduler.optimization import reserve
from vbp_scheduler.optimization.service import migrations, reasons, review
from vbp_scheduler.optimization.service.holds import Holds
from vbp_scheduler.optimization.service.journal import Journal
from vbp_scheduler.optimization.service.monitor import Monitor
from vbp_scheduler.optimization.service.power_states import PowerStates, refusal_to_park
from vbp_scheduler.optimization.service.round_maker import RoundMaker
from vbp_scheduler.optimization.service.workers import Workers
from vbp_scheduler.optimization.settings import OptimizeSettings


def show(
    api: Api, settings: OptimizeSettings, journal: Journal, maker: RoundMaker | None = None
) -> None:
    """Only reads. Raises CloudError. A ``maker`` from an earlier call has the older load."""
    idle_workers = Workers(settings, journal, holds_lock=lambda: False)
    monitor = Monitor(api, PowerStates(api, settings, journal, idle_workers), settings, journal)
    seen, maker = review.take(api, settings), maker or RoundMaker(journal)
    monitor.check(seen)
    maker.past_moves.add(seen)
    if settings.metrics_port:
        review.count_headroom(api, seen, journal)
    if Holds(api, settings, journal).reason():
        journal.say("The moves and parking below would wait until the hold ends.")
    inventory, names = seen.inventory, seen.inventory.hosts.names
    planned = maker.plan(seen, monitor.history, resumes=False)
    moves = planned.moves
    for move, why in zip(
        migrations.named(inventory, moves).moves, reasons.of_moves(planned, inventory)
    ):
        journal.say(f"{migrations.title(move)}: would be moved {why}")
    to_wake = {**dict.fromkeys(planned.wake, reasons.FOR_RELIEF), **monitor.to_wake(seen)}
    for host, why in sorted(to_wake.items()):
        journal.say(f"{names[host]}: would be woken, {why}")
    if planned.wake:
        journal.say("Another round would follow when they are up, and no host is parked before.")
        return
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
    kept = reserve.review(
        after, fleet.on, fleet.parked, monitor.now, settings, displaced=seen.displaced
    )
    monitor.fleet = dataclasses.replace(fleet, cloud=Cloud(after), empty_since=empty_since)
    unneeded = monitor.to_park(seen, host_of, kept.standby)
    monitor.say_why_on(dataclasses.replace(seen, reserve=kept), but=unneeded)
    for host in unneeded:
        refusal = refusal_to_park(seen.taken.nodes[host].service_host, settings)
        fate = f"would stay on, since {refusal}" if refusal else "would be parked"
        journal.say(f"{names[host]}: {fate}")
