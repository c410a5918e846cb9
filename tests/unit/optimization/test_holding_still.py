"""``migration_hours``, and the configuration after SIGHUP."""

import signal

import pytest

from vbp_scheduler.cli import main
from vbp_scheduler.openstack.api import unix_time
from vbp_scheduler.optimization import options
from vbp_scheduler.optimization.migration_hours import MigrationHours
from vbp_scheduler.optimization.service import reloading
from vbp_scheduler.optimization.service.journal import Journal


@pytest.mark.parametrize(
    ("text", "day", "inside", "outside"),
    [
        ("22:00-06:00", "01-15", ["22:00", "00:00", "05:59"], ["06:00", "21:59"]),
        ("9:30 - 24:00", "01-15", ["09:30", "23:59"], ["00:00", "09:29"]),
        ("00:00-24:00", "01-15", ["00:00", "23:59"], []),
        ("22:00-06:00 Europe/Berlin", "01-15", ["21:00", "04:59"], ["20:59", "05:00"]),
        ("22:00-06:00 Europe/Berlin", "07-15", ["20:00", "03:59"], ["19:59", "04:00"]),
    ],
)
def test_the_window_follows_its_zones_clock(text, day, inside, outside):
    hours = MigrationHours.parse(text)
    times = {clock: unix_time(f"2026-{day}T{clock}:00Z") for clock in inside + outside}
    assert [clock for clock, unix_s in times.items() if hours.contains(unix_s)] == inside


@pytest.mark.parametrize(
    "text", ["22-06", "22:00-25:00", "24:30-06:00", "06:00-06:00", "22:00-06:00 Mars/Olympus"]
)
def test_a_window_that_makes_no_sense_is_refused(text):
    with pytest.raises(ValueError, match=r"is not|ends when"):
        MigrationHours.parse(text)


def test_sighup_reloads_what_is_good_and_keeps_the_old_otherwise(tmp_path, caplog):
    path, said = tmp_path / "vbp.conf", []
    reloader, old = reloading.Reloader([str(path)], Journal(said.append)), options.load()

    def reloaded(text):
        path.write_text(f"[optimize]\n{text}\n")
        assert reloader.latest(old) is old
        with reloader.on_sighup():
            signal.raise_signal(signal.SIGHUP)
        return reloader.latest(old)

    for bad in ("interval = soon", "power_on_command = /no/such", "prometheus_url = here"):
        assert reloaded(bad) is old
    assert caplog.text.count("the old configuration is kept") == 3
    new = reloaded("spare_hosts = 3\nmetrics_port = 9000")
    assert (new.spare_hosts, new.metrics_port) == (3, 0)
    assert said == ["The configuration was reloaded. Changed: spare_hosts."]
    assert "metrics_port needs a restart" in caplog.text


def test_a_replay_warns_of_exempt_names_that_its_tables_lack(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "h.csv").write_text("vcpus,traits\n8,aggregate:lab\n")
    (tmp_path / "v.csv").write_text("name,vcpus,project,lifetime_s\ndb,1,shop,60\n")
    lists = "exempt_servers = db,bd\nexempt_projects = shop,shp\nexempt_aggregates = lab,lap"
    (tmp_path / "vbp.conf").write_text(f"[optimize]\n{lists}\n")
    flags = "--hosts h.csv --vms v.csv --policy vbp --optimize-every 60 --config-file vbp.conf"
    assert main.main(["simulate", *flags.split()]) == 0
    warned = [line for line in capsys.readouterr().err.splitlines() if "exempt_" in line]
    assert [line.split()[-1] for line in warned] == ["'bd'", "'shp'", "'lap'"]
