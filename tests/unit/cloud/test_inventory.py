"""How an inventory becomes a problem."""

from tests.unit.formats.reading import read
from vbp_scheduler import model
from vbp_scheduler.cloud.inventory import Resource
from vbp_scheduler.cloud.state import Cloud


def problem_of(inventory):
    return Cloud(inventory).problem(inventory.vms.waiting)


def test_running_vms_use_their_hosts_room(tmp_path):
    found = read(tmp_path, "count,vcpus\n3,8\n", "vcpus,host\n3,host-0\n1,\n9,host-1\n")
    problem = problem_of(found)
    assert problem.free.tolist() == [[5], [0], [8]]
    assert problem.in_use.tolist() == [True, True, False]
    assert problem.demand.tolist() == [[1]]


def test_a_vm_may_use_the_enabled_hosts_of_its_zone(tmp_path):
    hosts = "vcpus,zone,enabled\n8,a,\n8,a,no\n8,b,\n8,,\n"
    problem = problem_of(read(tmp_path, hosts, "vcpus,zone\n1,a\n1,\n1,nowhere\n"))
    assert problem.allowed[problem.allowed_row].tolist() == [[1, 0, 0, 0], [1, 0, 1, 1], [0] * 4]


def test_hard_groups_know_their_residents_and_soft_ones_bind_nothing(tmp_path):
    vms = (
        "vcpus,host,group,policy,max_server_per_host\n1,,soft,soft-affinity,\n"
        "1,host-1,db,anti-affinity,2\n1,,db,,\n1,host-0,idle,affinity,\n"
    )
    problem = problem_of(read(tmp_path, "count,vcpus\n2,8\n", vms))
    assert problem.groups == (model.Group(model.Policy.ANTI_AFFINITY, [1], 2, {1: 1}),)


def test_amounts_are_worded_in_the_units_that_people_use():
    ram = Resource("MEMORY_MB", scale=10)
    assert (ram.describe(15360), ram.describe(1000)) == ("1.5 GB of RAM", "100 MB of RAM")
    assert ram.use(15360, 40960) == "1.5/4"
