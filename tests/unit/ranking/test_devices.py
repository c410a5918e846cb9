"""The fourth resource is a device, which only the first host has."""

import pytest

from tests.unit.ranking.batches import batch, observe
from tools.generators import gpu_fleets
from vbp_scheduler.ranking.ranker import Ranker
from vbp_scheduler.simulation import replay

CAPACITY = [[32, 32, 32, 2], [16, 16, 16, 0], [16, 16, 16, 0]]
PLAIN, WITH_DEVICE, IDLE = [8, 8, 8, 0], [8, 8, 8, 1], [0, 0, 0, 0]


@pytest.fixture(params=["prices", "no time for prices", "chosen solver"])
def ranker(request):
    return Ranker(
        "first-fit" if request.param == "chosen solver" else "auto",
        time_limit=0 if request.param == "no time for prices" else 60,
    )


@pytest.mark.parametrize("count", [1, 4])
def test_plain_vms_open_plain_hosts_although_no_device_was_ever_asked_for(ranker, count):
    used = [[12, 12, 12, 1], IDLE, IDLE]
    ranking = ranker.rank(batch(CAPACITY, [PLAIN] * count, used, own=range(count)))
    assert set(ranking.planned.tolist()) <= {1, 2}
    assert ranking.order[-1] == 0


def test_they_take_what_the_free_devices_do_not_need(ranker):
    observe(ranker, [WITH_DEVICE])
    assert ranker.rank(batch(CAPACITY, [PLAIN], [WITH_DEVICE, IDLE, IDLE])).planned.tolist() == [0]


def test_held_back_room_is_used_before_a_vm_is_refused(ranker):
    ranking = ranker.rank(batch(CAPACITY, [PLAIN] * 8, own=range(8)))
    assert sorted(ranking.planned) == [0, 0, 0, 0, 1, 1, 2, 2]


@pytest.mark.parametrize("gpu_hosts", [10, 40])
def test_gpu_boots_that_come_last_fit_also_where_every_host_has_gpus(gpu_hosts):
    found = gpu_fleets.make(gpu_hosts, "GPU boots last", seed=0, load=0.6)
    assert replay.run(found, "vbp").refused == 0 < replay.run(found, "best-fit").refused
