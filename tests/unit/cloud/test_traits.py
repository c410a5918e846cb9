"""Traits decide which hosts suit a VM, in every command."""

import json

import pytest

from tests.unit.formats.reading import read, save
from vbp_scheduler.cli import main
from vbp_scheduler.cloud import traits
from vbp_scheduler.cloud.state import Cloud
from vbp_scheduler.errors import BadInput

HOSTS = (
    "name,vcpus,ram_gb,zone,traits\n"
    "a,32,64,east,AVX ssd\n"
    'b,32,64,east,"avx, max_unit:VCPU=8"\n'
    "c d,32,64,west,max_unit:MEMORY_MB=4096\n"
)


@pytest.mark.parametrize(
    ("vm", "hosts"),
    [
        ("1,1,,", [1, 1, 1]),
        ("1,1,,AVX", [1, 1, 0]),
        ("1,1,,AVX !SSD", [0, 1, 0]),
        ("1,1,,ssd | ! AVX", [1, 0, 1]),
        ("1,1,,unknown", [0, 0, 0]),
        ("1,1,,!unknown", [1, 1, 1]),
        (f"1,1,,!host:a;!{traits.host('c d')}", [0, 1, 0]),
        ("1,1,east,!ssd", [0, 1, 0]),
        ("8,4,,", [1, 1, 1]),
        ("8.5,4,,", [1, 0, 1]),
        ("9,4.001,,", [1, 0, 0]),
    ],
)
def test_the_hosts_that_suit_a_vm(tmp_path, vm, hosts):
    inventory = read(tmp_path, HOSTS, f"vcpus,ram_gb,zone,required_traits\n2,2,,\n{vm}\n")
    rows, row_of = Cloud(inventory).allowed
    assert rows[row_of].tolist() == [[1, 1, 1], hosts]


@pytest.mark.parametrize(
    ("offered", "required", "cause"),
    [
        ("A|B", "", "only a VM's"),
        ("max_unit:VCPU", "", "not like max_unit:VCPU=8"),
        ("", "A|", "not like A, !A or A|B"),
        ("", "!!A", "not like A, !A or A|B"),
    ],
)
def test_a_malformed_cell_is_refused(tmp_path, offered, required, cause):
    with pytest.raises(BadInput) as error:
        read(tmp_path, f"vcpus,traits\n8,{offered}\n", f"vcpus,required_traits\n1,{required}\n")
    assert cause in str(error.value)


@pytest.fixture
def run(tmp_path, capsys):
    def command(name, vms, *options):
        hosts, vms = map(str, save(tmp_path, HOSTS, vms))
        main.main([name, "--hosts", hosts, "--vms", vms, "--format", "json", *options])
        out, err = capsys.readouterr()
        return json.loads(out), err

    return command


@pytest.mark.parametrize(
    "command",
    [["pack"], *(["simulate", "--policy", policy] for policy in ("vbp", "nova-spread"))],
)
def test_new_vms_go_only_where_they_suit(run, command):
    vms = "vcpus,ram_gb,required_traits\n1,1,!AVX\n12,8,\n1,8,!ssd\n"
    plan, _ = run(command[0], vms, *command[1:])
    assert [row["host"] for row in plan["assignment"]] == ["c d", "a", "b"]


def test_consolidate_goes_round_traits_and_gives_the_servers_ids(run):
    vms = "name,vcpus,ram_gb,host,required_traits,server_id\n"
    vms += "x,12,8,a,,1\ny,1,8,b,,2\nz,1,1,c d,!AVX,3\n"
    plan, _ = run("consolidate", vms)
    [move] = plan["moves"]
    assert (move["vm"], move["destination"], move["server_id"]) == ("y", "a", "2")


def test_a_vm_may_stay_on_a_host_that_does_not_suit_it(run):
    plan, _ = run("consolidate", "vcpus,ram_gb,host,required_traits\n12,1,b,gone\n1,1,b,!AVX\n")
    assert (plan["moves"], plan["hosts_used"], plan["lower_bound"]) == ([], 1, 1)


@pytest.mark.parametrize(
    ("vm", "reason"),
    [
        ("1,1,west,AVX", "it requires AVX, which no host in zone 'west' offers"),
        ("9,1,east,!ssd", "it requires !ssd and a max_unit of 9 vCPU, which no host in zone"),
        ("40,1,,ssd", "the most that a host with the traits that it requires has is 32 vCPU"),
    ],
)
def test_an_unplaced_vm_is_told_what_no_host_offers(run, vm, reason):
    _, err = run("pack", f"vcpus,ram_gb,zone,required_traits\n{vm}\n")
    assert reason in err
