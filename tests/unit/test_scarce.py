import numpy as np
import pytest

from tests.unit import problems
from vbp_scheduler import api, model, scarce, solvers
from vbp_scheduler.solvers import sparing

RESOURCES = ("VCPU", "VGPU")
PLAIN = np.array([8, 0])


def devices(capacity, *flavors):
    return scarce.Devices(RESOURCES, np.array(capacity), np.array(flavors).reshape(-1, 2))


@pytest.mark.parametrize("capacity", [[[64, 4], [64, 2]], [[64, 0], [0, 0]]])
def test_a_class_that_all_hosts_have_or_none_is_not_scarce(capacity):
    assert not devices(capacity)


@pytest.mark.parametrize(
    ("flavors", "free", "spare"),
    [
        ([], [40, 1], 40 - 64 // 4),
        ([[4, 1]], [40, 1], 40 - 64 // 4),
        ([[4, 1], [48, 2]], [40, 1], 40 - 48 // 2),
        ([], [40, 3], 0),
        ([], [40, 0], 40),
    ],
)
def test_each_free_device_holds_its_share_or_what_a_flavor_takes(flavors, free, spare):
    known = devices([[64, 4], [64, 0]], *flavors)
    assert known.spare(np.array([free, [64, 0]]), PLAIN)[:, 0].tolist() == [spare, 64]
    assert known.spare(np.array([free, [64, 0]]), np.array([8, 1]))[0, 0] == 40


@pytest.mark.parametrize(
    ("plain_hosts", "flavors", "tiers"),
    [(3, [[4, 1]], [0, 1, 2]), (3, [], [0, 2, 5]), (1, [], [0, 2, 2])],
)
def test_held_back_room_is_used_where_it_harms_least(plain_hosts, flavors, tiers):
    known = devices([[64, 4]] * 3 + [[64, 0]] * plain_hosts, *flavors)
    free = np.array([[24, 1], [64, 4], [16, 4]])
    assert known.tiers(free, PLAIN, np.arange(3)).tolist() == tiers


@pytest.mark.parametrize(("vms", "on_gpu_host"), [(2, 0), (4, 0), (5, 1)])
def test_pack_puts_plain_vms_beside_free_gpus_only_when_the_others_are_full(
    tmp_path, vms, on_gpu_host
):
    (tmp_path / "h.csv").write_text("name,vcpus,VGPU\ngpu,64,4\na,16,0\nb,16,0\n")
    (tmp_path / "v.csv").write_text(f"count,vcpus\n{vms},8\n")
    plan = api.pack_tables(tmp_path / "h.csv", tmp_path / "v.csv")
    assert (plan.unplaced, list(plan.assignment.values()).count("gpu")) == (0, on_gpu_host)


def test_pack_uses_the_room_that_no_free_gpu_needs(tmp_path):
    (tmp_path / "h.csv").write_text("name,vcpus,VGPU\na,64,0\ngpu,64,4\n")
    (tmp_path / "v.csv").write_text("count,vcpus,VGPU\n3,8,1\n3,8,0\n")
    assert set(api.pack_tables(tmp_path / "h.csv", tmp_path / "v.csv").assignment.values()) == {
        "gpu"
    }


@pytest.mark.parametrize("seed", range(40))
def test_sparing_devices_never_places_fewer_vms(seed):
    plain, rng = problems.random_problem(seed), np.random.default_rng(seed)
    free = np.column_stack((plain.free, rng.integers(0, 3, plain.host_count)))
    demand = np.column_stack((plain.demand, rng.random(plain.vm_count) < 0.3))
    problem = model.Problem(
        free, demand, plain.in_use, plain.allowed, plain.allowed_row, plain.groups
    )
    known = scarce.Devices([*scarce.ORDINARY[: plain.dimensions], "VGPU"], free, demand)
    plan = sparing.solve(solvers.load("auto"), known, problem, solvers.Budget(60), 0)
    assert plan.unplaced == problems.brute_force(problem)[0]
