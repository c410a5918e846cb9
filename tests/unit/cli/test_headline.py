"""What simulate, consolidate and pack open with. A host of 1,000 W takes 8,760 kWh a year."""

import html
import json

import pytest

from vbp_scheduler.cli import main

HOSTS = "name,count,vcpus,watts\nh,10,8,1000\n"
RUNNING = "vcpus,host\n" + "".join(f"2,h-{host}\n" for host in range(4))
TEN_HOURS = "vcpus,start_s,lifetime_s\n8,0,36000\n"


@pytest.fixture
def vbp(tmp_path, capsys):
    def vbp(command, vms, *options, hosts=HOSTS):
        (tmp_path / "h.csv").write_text(hosts)
        (tmp_path / "v.csv").write_text(vms)
        words = [command, "--hosts", tmp_path / "h.csv", "--vms", tmp_path / "v.csv", *options]
        status = main.main(list(map(str, words)))
        out, err = capsys.readouterr()
        return " ".join((err if status == 2 else out).split())

    return vbp


def test_a_plain_replay_opens_with_what_a_replay_with_parking_gives(vbp):
    parking = "--policy", "vbp", "--optimize-every", 3600, "--park"
    kwh = json.loads(vbp("simulate", TEN_HOURS, *parking, "--format", "json"))["powered_kwh"]
    # One host in use, one standby that is also the spare, and eight more for ten minutes.
    assert kwh == pytest.approx(20 + 8 / 6, abs=0.2)
    plain, asked = vbp("simulate", TEN_HOURS), vbp("simulate", TEN_HOURS, *parking)
    for said in plain, asked:
        assert said.startswith("With parking, vbp would save 68,900 kWh a year (79%): 2.1 hosts on")
        assert said.index("No VM is refused") < said.index("The ideal") < said.index("Peak hosts")
        assert "A history of 10 h is too short to judge" in said
    assert "further replay" in plain and "further replay" not in asked


def test_a_long_history_says_that_nothing_is_switched_off_and_what_shows_the_saving(vbp):
    said = vbp("simulate", "vcpus,start_s,lifetime_s\n8,0,31536000\n")
    assert said.startswith("Nothing is switched off in this replay")
    assert "--optimize-every 3600 --park" in said
    assert "would save" not in said and "too short" not in said


def test_a_boot_that_only_parking_refuses_stands_beside_the_saving(vbp):
    said = vbp("simulate", "count,vcpus,start_s,lifetime_s\n1,8,0,7200\n4,8,3600,60\n")
    assert "standby and spare hosts included. 3 VMs are refused." in said
    assert "a higher spare_hosts or burst_margin" in said


def test_a_policy_that_did_better_is_named_with_a_setting_that_was_tried(vbp):
    hosts = "name,count,vcpus\nlarge,4,64\nsmall,40,8\n"
    vms = "count,vcpus\n1,64\n" + "1,4\n" * 16
    said = vbp("simulate", vms, hosts=hosts)
    assert "did better than vbp: 2 hosts at the peak instead of" in said
    assert "With --expected-peak-load 0.25, this workload's peak, vbp has" in said
    assert "did better" not in vbp("simulate", TEN_HOURS)


def test_a_consolidation_counts_standby_and_spare_hosts_and_then_the_ideal(vbp):
    said = vbp("consolidate", RUNNING, "--kwh-price", 0.1)
    assert said.startswith(
        "This plan would save 70,100 kWh a year (80%), worth 7,010 at 0.1 a kWh: 2 hosts on "
        "instead of today's 10"
    )
    assert "The ideal, with no standby or spare host, is 1 host, and would save 78,800 kWh" in said
    assert "1 in use, 1 spare for new VMs" in vbp("consolidate", RUNNING, "--failures", 0)


def test_parked_hosts_are_off_already_and_disabled_ones_are_no_saving(vbp):
    hosts = "name,vcpus,watts,enabled,unavailable\n" + "".join(
        f"h-{host},8,1000,{state}\n"
        for host, state in enumerate(["true,"] * 4 + ["false,parked", "false,"])
    )
    said = vbp("consolidate", RUNNING, hosts=hosts)
    assert said.startswith("This plan would save 17,500 kWh a year (40%): 3 hosts on instead of")
    assert "5 hosts on all year, and 1 parked host off already" in said


def test_unserved_cpu_stands_beside_the_saving(vbp):
    hosts, vms = "count,vcpus,physical_cpus\n3,8,4\n", "vcpus,cpu_used\n8,8\n"
    said = vbp("simulate", vms, hosts=hosts)
    assert said.startswith("With parking, vbp would save 8,760 host-hours a year (33%)")
    assert "included. No VM is refused. Of the CPU demand, 50% goes unserved." in said


def test_a_plan_by_cost_claims_no_saving_against_its_candidates(vbp, tmp_path):
    hosts = "name,count,vcpus,price\nsmall,50,8,100\nlarge,50,16,300\n"
    options = "--cost", "price", "--report", tmp_path / "r.html"
    text = vbp("pack", "count,vcpus\n2,8\n", *options, hosts=hosts)
    for said in text, html.unescape((tmp_path / "r.html").read_text()):
        assert "and those in use to 200" in said and '"Optimal" is about the cost' in said
        assert "instead of" not in said and "would save" not in said


@pytest.mark.parametrize(
    "command, vms", [("pack", "vcpus\n8\n"), ("simulate", "vcpus\n8\n"), ("consolidate", RUNNING)]
)
def test_programs_get_the_saving_as_a_key_if_a_price_is_given(vbp, command, vms):
    saving = json.loads(vbp(command, vms, "--format", "json", "--kwh-price", 0.5))["saving"]
    assert (saving["hosts_on"], saving["hosts_on_today"]) == (2, 10)
    assert (saving["kwh_saved_per_year"], saving["money_saved_per_year"]) == (70080, 35040)
    assert "would save" not in vbp(command, vms, "--format", "csv", "--kwh-price", 0.5)


def test_a_price_needs_watts_and_must_be_a_price(vbp):
    said = vbp("pack", "vcpus\n8\n", "--kwh-price", 1, hosts="vcpus\n8\n")
    assert "--kwh-price needs a watts column" in said
    for price in ("0", "nan", "inf", "0,25"):
        assert "is not a price" in vbp("pack", "vcpus\n8\n", "--kwh-price", price)


def test_long_output_says_the_saving_again_at_its_end(vbp):
    said = vbp("pack", "count,vcpus\n60,8\n", hosts="count,vcpus\n70,8\n")
    assert said.count("This plan would save") == 2 and said.endswith("No VM is refused.")
