"""Holding ``vbp optimize`` still on real Nova, and what its log says."""

import re
import threading
import time

from tests.functional.migrations.commands import during_migration, wait_for
from tests.functional.migrations.test_optimize import (
    PARKED,
    REPORTING,
    configure,
    disable,
    disabled,
    optimize,
    service,
)
from vbp_scheduler.openstack.api import Api
from vbp_scheduler.optimization import options
from vbp_scheduler.optimization.service import holds, loop
from vbp_scheduler.optimization.service.journal import Journal

PARK_ALL = "park = true\nfailures = 0\nspare_hosts = 0\n"


def test_on_hold_nothing_moves_or_is_parked_but_hosts_are_woken(operate):
    operator = operate("abcd", conf=REPORTING)
    for host in "ab":
        operator.boot(f"on-{host}", host)
    disable(operator, "d", f"{PARKED} since 2020-01-01T00:00:00Z")
    hour = time.gmtime().tm_hour
    later = f"migration_hours = {(hour + 6) % 24}:00-{(hour + 7) % 24}:00\n"
    assert "outside migration_hours" in optimize(operator, "--once", conf=PARK_ALL + later).out
    assert (operator.attempts(), disabled(operator)) == (0, {"d": PARKED})

    optimize(operator, "--freeze")
    assert "frozen at" in optimize(operator, "--once", conf="park = true\nspare_hosts = 2").out
    assert (operator.attempts(), disabled(operator)) == (0, {})

    with service(operator, PARK_ALL) as journal:
        wait_for(lambda: journal.gauges.get("on_hold"))
        optimize(operator, "--unfreeze")
        wait_for(lambda: len(disabled(operator)) == 3)  # long before the next round is due
    assert operator.attempts() == 1


def test_a_freeze_ends_a_round_after_the_migration_that_is_under_way(operate):
    operator = operate("abc")
    for host in "abc":
        operator.boot(f"on-{host}", host)
    journals = []

    def freeze():
        holds.freeze(Api("nova"))
        wait_for(lambda: journals and journals[0].gauges.get("on_hold"))

    for host in "abc":
        during_migration(operator, host, freeze)
    with service(operator, f"{PARK_ALL}parallel_migrations = 1") as journal:
        journals.append(journal)
        wait_for(lambda: journal.hosts.get("standby") == 1 and journal.migrations["moved"])
    assert (operator.attempts(), disabled(operator)) == (1, {})


def test_new_settings_take_effect_while_the_service_runs(operate):
    operator = operate("abc")
    settings, journal, is_over = [options.load([configure(operator, "")])], Journal(print), []
    running = loop.Loop(Api("nova"), settings[0], journal, lambda: not is_over)
    thread = threading.Thread(target=running.run, args=(lambda old: settings[-1],))
    thread.start()
    try:
        wait_for(lambda: journal.hosts.get("standby") == 3)
        settings.append(options.load([configure(operator, PARK_ALL)]))
        wait_for(lambda: len(disabled(operator)) == 3)
    finally:
        is_over.append(True)
        thread.join()


def test_the_log_has_times_ids_and_reasons(operate):
    operator = operate("abcde")
    operator.boot("large", "b", vcpus=4)
    small = operator.boot("small", "a")
    unknown = "exempt_servers = large,lage\nexempt_projects = shp\nexempt_aggregates = lab\n"
    ran = optimize(operator, "--once", conf=f"{unknown}min_vm_age = 9000")
    assert "Not drained, since a server there is younger than min_vm_age: a" in ran.out
    assert "Not drained, since a server there is exempt: b" in ran.out
    assert re.findall(r"warning: exempt_\w+: .* '(\w+)'", ran.err) == ["lage", "shp", "lab"]

    said = optimize(operator, "--once", conf="park = true\nspare_hosts = 2").out
    assert f"small: a -> b: planned (server {small}, to empty a)" in said
    assert len(re.findall(r"Standby, as (failover room|one of spare_hosts): \w\n", said)) >= 2
    for host in disabled(operator):
        [listed] = operator.cloud.api.get_services(binary="nova-compute", host=host)
        assert re.search(rf"{host}: parking, as it .*service {listed['id']}", said)
    *log, tally = said.splitlines()
    assert all(re.match(r"\d{4}-\d\d-\d\dT[\d:]{8}Z vbp: info: ", line) for line in log)
    assert tally == "Hosts: 1 in use, 2 standby, 2 parked."
