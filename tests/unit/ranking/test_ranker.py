import concurrent.futures

import numpy as np
import pytest

from tests.unit import problems
from tests.unit.ranking import batches
from tests.unit.ranking.batches import batch, observe
from vbp_scheduler import model, solvers
from vbp_scheduler.ranking.prices import forecast, mix
from vbp_scheduler.ranking.ranker import Ranker
from vbp_scheduler.solvers import first_fit

# Each three fill a host of 16 and 32 exactly.
TWELVE = sorted(
    zip((2, 4, 10, 2, 6, 8, 3, 4, 9, 1, 3, 12), (4, 12, 16, 8, 8, 16, 4, 8, 20, 2, 6, 24))
)


def patient(*history, **options):
    ranker = Ranker(time_limit=60, **options)
    observe(ranker, history, 100)
    return ranker


def test_twelve_vms_that_fill_four_hosts_all_fit_smallest_first():
    assert model.UNPLACED not in batches.schedule_alternately([patient()], [[16, 32]] * 4, TWELVE)


def test_they_also_fit_when_workers_with_other_histories_take_turns():
    rankers = [patient((1, 8)), patient((8, 2)), patient()]
    assert model.UNPLACED not in batches.schedule_alternately(rankers, [[16, 32]] * 4, TWELVE)


@pytest.mark.parametrize("seed", range(60))
def test_a_small_batch_places_the_most_vms_on_the_fewest_hosts(seed):
    problem = problems.random_problem(seed)
    if problem.vm_count < 2:
        problem = model.Problem(problem.free, [[2] * problem.dimensions] * 3, problem.in_use)
    ranker = patient(*problem.demand[::2].tolist())
    ranking = ranker.rank(batches.of_problem(problem, own=range(problem.vm_count)))
    plan = model.Plan(problem, ranking.planned)
    assert problem.cost(plan.host_of) == problems.brute_force(problem)
    assert ranking.lower_bound <= ranking.hosts_opened == plan.hosts_opened
    assert sorted(ranking.order) == list(range(problem.host_count))


def test_a_small_vm_leaves_the_one_gap_that_a_large_flavor_fits():
    """Best-fit would take the gap of 8. Small VMs are so rare that they must fill the 11."""
    ranker = patient(*[[8]] * 9)
    observe(ranker, [[3]])
    assert ranker.rank(batch([[16]] * 4, [[3]], [[8], [5], [0], [0]])).planned.tolist() == [1]


def test_prices_also_choose_among_equally_good_plans_for_a_batch():
    ranker = patient(*[[8]] * 9)
    observe(ranker, [[3]], 2)
    ranking = ranker.rank(batch([[16]] * 5, [[3], [3]], [[8], [5], [5], [0], [0]], own=(0, 1)))
    assert sorted(ranking.planned) == [1, 2]


def test_the_ranking_follows_a_change_in_the_mix():
    """A VM of 2 belongs in the gap of 7 while the others are of 5, and in the 8 when of 6."""
    asking = batch([[30]] * 4, [[2]], [[23], [22], [0], [0]])
    ranker = patient([5], [5], [5])
    assert ranker.rank(asking).planned.tolist() == [0]
    for _ in range(10):
        observe(ranker, [[6]], 200)
        latest = ranker.rank(asking)
    assert latest.planned.tolist() == [1]


def test_plain_vms_keep_off_the_hosts_that_gpu_vms_need():
    capacity = [[32, 0]] * 4 + [[32, 4]] * 2
    used = [[8, 0], [0, 0], [0, 0], [0, 0], [16, 2], [0, 0]]
    ranker = patient([8, 1], [8, 0], [8, 0])
    assert ranker.rank(batch(capacity, [[8, 0]], used)).planned.tolist() == [0]


def test_hosts_without_room_come_last_and_nothing_is_planned_where_none_has_any():
    assert patient().rank(batch([[8]] * 3, [[4]], [[6], [0], [3]])).order.tolist() == [2, 1, 0]
    for size in (4, 99):
        ranking = patient().rank(batch([[8]] * 2, [[size]], [[6], [7]]))
        assert ranking.planned.tolist() == [model.UNPLACED]


def test_workers_with_other_prices_agree_on_the_members_of_a_group():
    group = model.Group(model.Policy.ANTI_AFFINITY, [0, 1])
    asking = batch([[20]] * 4, [[2], [2]], [[14], [13], [15], [0]], own=(0, 1), groups=[group])
    plans = {tuple(patient([size]).rank(asking).planned) for size in (3, 4, 5, 6)}
    assert len(plans) == 1


def test_a_solver_that_the_operator_chose_makes_the_plan_of_a_batch():
    asking = batch([[4], [4], [8]], [[4], [4]], own=(0, 1))
    expected = first_fit.solve(asking.problem, solvers.Budget(60), 0).host_of.tolist()
    assert patient(solver="first-fit").rank(asking).planned.tolist() == expected == [0, 1]
    assert patient().rank(asking).planned.tolist() == [2, 2]


def test_without_time_for_prices_there_is_still_a_plan():
    ranking = Ranker(time_limit=0).rank(batch([[8]] * 2, [[4]], [[0], [2]]))
    assert (ranking.planned.tolist(), ranking.order.tolist()) == ([1], [1, 0])


def test_prices_are_reused_also_when_requests_see_different_fleets(monkeypatch):
    calls, compute_values = [], forecast.compute_values
    monkeypatch.setattr(
        forecast, "compute_values", lambda *a: calls.append(a) or compute_values(*a)
    )
    ranker = patient([2], [2, 4])
    for _ in range(10):
        for asking in (batch([[8]] * 3, [[2]]), batch([[64, 256]] * 20, [[2, 4]])):
            observe(ranker, asking.problem.demand.tolist())
            ranker.rank(asking)
    assert len(calls) == 2


@pytest.mark.parametrize("dimensions", [1, 3, 8])
def test_thousands_of_unlike_hosts_and_flavors_make_a_small_table(dimensions):
    rng = np.random.default_rng(dimensions)
    capacity = rng.integers(10**8, 10**9, (2000, dimensions))
    sizes = rng.integers(0, 10**8, (mix.REQUESTS_KEPT + 50, dimensions))
    history = mix.FlavorHistory()
    for size in sizes.tolist():
        history.add(dict(zip(batches.RESOURCES, size)), 1)
    asking = batch(capacity, sizes[-1:])
    recent = history.mix(asking.hosts, sizes[-1])
    values = forecast.compute_values(recent, asking, None, solvers.Budget(60))
    assert len(recent.flavor) == mix.REQUESTS_KEPT
    assert values.tables.nbytes < 1e6
    assert 0 < values.tables.max() < np.inf


def test_threads_that_share_a_ranker_each_get_their_own_answer():
    ranker = patient()

    def rank(number):
        hosts, roomy = 2 + number % 5, number % 2
        used = [[1] if host == roomy else [8] for host in range(hosts)]
        observe(ranker, [[2]])
        return ranker.rank(batch([[8]] * hosts, [[2]], used)).planned.tolist() == [roomy]

    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        assert all(pool.map(rank, range(200)))
