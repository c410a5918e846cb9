"""Tables in the shapes that operators really have, from overcommitted clouds too."""

import pytest

from tests.unit.cli.running import run, warned

ESX = "Host,# CPU,# Cores,# Memory\n" + "".join(f"e{n},2,10,131072\n" for n in (1, 2, 3))
VMWARE = "VM,Powerstate,CPUs,Memory,Host\n" + "".join(
    f"v{n},poweredOn,5,4096,e{n % 3 + 1}\n" for n in range(9)
)
RULES = "VM,Powerstate,CPUs,Memory,Cluster rule(s),Cluster rule name(s),Host\n"
THREE = "name,vcpus\na,16\nb,16\nc,16\n"


@pytest.mark.parametrize("command", ["pack", "consolidate", "simulate", "capacity"])
def test_overcommitted_hosts_get_a_warning_that_names_the_ratio_they_need(tmp_path, command):
    warned(run(tmp_path, command, ESX, VMWARE)[1], "give --allocation-ratio vcpus=1.5 or more")
    status, result = run(tmp_path, command, ESX, VMWARE, "--allocation-ratio", "vcpus=3")
    assert status == 0 and "--allocation-ratio" not in str(result["warnings"])


def test_the_ratio_multiplies_capacity_and_leaves_the_physical_cpus(tmp_path):
    ratios = ("--allocation-ratio", "vcpus=2.55", "--allocation-ratio", "ram_gb=0.5")
    result = run(tmp_path, "consolidate", ESX, VMWARE, *ratios)[1]
    assert (result["hosts_used"], result["hosts_at_risk"]) == (2, [])
    assert result["capacity_on"] == {"VCPU": 3 * 25.5, "MEMORY_MB": 3 * 65536}
    warned(result, "blind to load: it books up to 2.5 vCPUs for each physical CPU")


def test_hosts_whose_vcpus_include_a_ratio_are_not_told_to_add_one(tmp_path):
    result = run(tmp_path, "pack", "vcpus,physical_cpus\n8,2\n", "vcpus,count\n4,3\n")[1]
    assert "--allocation-ratio" not in str(result["warnings"])


@pytest.mark.parametrize(
    ("rules", "hosts_used"),
    [
        ([",", ",", ","], 1),
        (["Anti Affinity,dc", "Anti Affinity,dc", ","], 2),
        (['"Anti Affinity, Anti Affinity","p, q"', "Anti Affinity,p", "Anti Affinity,q"], 2),
        (["VM Host,licence", "VM Host,licence", "VM Host,licence"], 3),
    ],
)
def test_vmwares_cluster_rules_are_kept(tmp_path, rules, hosts_used):
    vms = RULES + "".join(f"v{n},poweredOn,1,1024,{rule},e{n}\n" for n, rule in enumerate(rules, 1))
    result = run(tmp_path, "consolidate", ESX, vms, "--rearrange")[1]
    assert result["hosts_used"] == hosts_used
    first, *others = (row["host"] for row in result["assignment"])
    apart = [host for host, rule in zip(others, rules[1:]) if rule != ","]
    assert first not in apart


def test_a_broken_group_is_named_and_rearranging_repairs_it(tmp_path):
    vms = "name,vcpus,host,group,policy\nx,4,a,ns,anti-affinity\ny,2,a,ns,\nz,1,c,,\n"
    result = run(tmp_path, "consolidate", THREE, vms, "--max-moves", 0)[1]
    warned(result, "already broken: 'ns' (anti-affinity, on host 'a')")
    warned(result, "stay broken: 'ns'; --rearrange moves their members apart")
    result = run(tmp_path, "consolidate", THREE, vms, "--rearrange")[1]
    assert result["moves"] == [{"vm": "y", "source": "a", "destination": "c"}]
    assert "stay broken" not in str(result["warnings"])


def test_a_group_that_cannot_be_repaired_is_named(tmp_path):
    vms = "vcpus,host,group,policy,movable\n1,a,ns,anti-affinity,no\n1,a,ns,,no\n"
    vms += "1,a,pair,affinity,\n1,b,pair,,\n"
    result = run(tmp_path, "consolidate", THREE, vms, "--rearrange")[1]
    assert not result["moves"]
    warned(result, "'pair' (affinity, on 2 hosts)")
    warned(result, "stay broken: 'ns'; no move was found")


def test_a_replay_keeps_room_beside_an_affinity_group_as_the_plugin_does(tmp_path):
    vms = "name,count,vcpus,group,policy\nfirst,1,1,g,affinity\nother,15,1,,\nsecond,1,1,g,\n"
    status, result = run(tmp_path, "simulate", THREE, vms, "--policy", "vbp")
    assert (status, result["hosts_used"]) == (0, 2)


def test_a_replay_says_when_affinity_is_why_it_refuses_a_vm(tmp_path):
    vms = "name,vcpus,group,policy\nfirst,10,g,affinity\nsecond,10,g,\n"
    status, result = run(tmp_path, "simulate", THREE, vms, "--policy", "vbp")
    assert status == 1
    warned(result, "1 of the refused VMs are in affinity groups, such as 'g'")


@pytest.mark.parametrize("heading", ["Qty", "Quantity", "Number of VMs"])
def test_a_quantity_is_a_count(tmp_path, heading):
    assert run(tmp_path, "pack", THREE, f"{heading},vCPU\n5,8\n")[1]["hosts_used"] == 3


@pytest.mark.parametrize("cell", ["n/a", "none"])
def test_an_unknown_count_is_not_one(tmp_path, capsys, cell):
    assert run(tmp_path, "pack", f"count,vcpus\n2,8\n{cell},8\n", "vcpus\n1\n")[0] == 2
    assert f"hosts.csv, row 3: count '{cell}' is not a number" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("row", "warning"),
    [
        ("n/a,60,1", "row 3: start_s 'n/a' is taken for 0"),
        ("NULL,60,1", "row 3: start_s 'NULL' is taken for 0"),
        ("5,N/A,1", "row 3: lifetime_s 'N/A' is taken for a VM that never leaves"),
    ],
)
def test_an_unknown_time_gets_a_warning_that_names_the_cell(tmp_path, row, warning):
    vms = f"start_s,lifetime_s,vcpus\n900,60,1\n{row}\n"
    warned(run(tmp_path, "simulate", THREE, vms, "--policy", "best-fit")[1], warning)


@pytest.mark.parametrize(
    ("vms", "left"),
    [
        ("name,vcpus,ram_gb\na,1,512 MB\nb,2,2\nTotal,3,2.5\n", 2),
        ('name,vcpus,ram_mb\na,1,1 GB\nb,2,"2,048"\nTotal,3,3 GB\n', 2),
        ("name,count,vcpus,ram_gb\na,3,1,2\nTotal,3,3,6\n", 3),
        ("note,vcpus,ram_gb\nweb,1,1\ndb,2,2\nSum,3,3\n", 2),
    ],
)
def test_a_row_of_totals_is_no_vm(tmp_path, vms, left):
    result = run(tmp_path, "pack", "vcpus,ram_gb\n16,64\n", vms)[1]
    assert len(result["assignment"]) == left
    warned(result, "ignored this row of totals")


def test_a_total_that_does_not_add_up_raises_a_doubt(tmp_path):
    result = run(tmp_path, "pack", THREE, "name,vcpus\na,1\nb,2\nTotal,9\n")[1]
    assert len(result["assignment"]) == 3 and not result["optimal"]
    warned(result, "row 4: this row is read like any other")
