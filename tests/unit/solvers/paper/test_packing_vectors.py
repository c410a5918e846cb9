import numpy as np
import pytest

from vbp_scheduler import model
from vbp_scheduler.solvers import packing
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper import packing_vectors
from vbp_scheduler.solvers.paper.packing_vectors import Branch


def empty_hosts(sizes):
    problem = model.Problem([[100]] * len(sizes), [[size] for size in sizes])
    return packing.Packing(problem), np.arange(len(sizes))


@pytest.mark.parametrize(
    ("size", "branch"),
    [
        (50, Branch.FIRST_FIT),  # m = 8 = n / 2
        (43, Branch.ITERATIVE_PACK),  # m = 7
        (30, Branch.ITERATIVE_PACK),  # m = 5
        (25, Branch.GREEDY_LP),  # m = 4 = sqrt(n / d)
    ],
)
def test_m_chooses_the_branch_for_16_vms(size, branch):
    state, vms = empty_hosts([size] * 15 + [size - 1])
    assert packing_vectors.pack_once(state, vms, Budget(30)) is branch
    assert len(state.unplaced) < 16


def test_it_ends_although_iterative_pack_packs_nothing(monkeypatch):
    """With x_ij = 1/5 throughout, no bin reaches a utility of 1/2."""
    monkeypatch.setattr(
        "vbp_scheduler.solvers.paper.relaxation.Relaxation.solve_lp",
        lambda lp: (5, np.full((len(lp.vms), 5), 0.2)),
    )
    state, vms = empty_hosts([30] * 16)
    assert packing_vectors.pack_once(state, vms, Budget(30)) is Branch.GREEDY_LP
    assert len(state.unplaced) == 1


def test_it_ends_when_a_vm_fits_nowhere():
    state, vms = empty_hosts([10] * 8 + [101] * 8)
    packing_vectors.packing_vectors(state, vms, Budget(30))
    assert state.unplaced.tolist() == list(range(8, 16))


def test_greedy_lp_takes_the_largest_share_first():
    state, vms = empty_hosts([60, 60, 60])
    x = np.array([[0.6, 0.4], [0.9, 0.1], [0.7, 0.3]])
    packing_vectors.greedy_lp(state, vms, np.array([0, 1]), x)
    assert state.host_of.tolist() == [1, 0, model.UNPLACED]


def test_dual_weights_and_utility_follow_equation_11():
    x = np.array([[1, 0, 0], [0.5, 0.5, 0]])
    assert packing_vectors.dual_weights(x) == pytest.approx(
        np.array([[2 / 3, 0, 0], [1 / 3, 1, 0]])
    )
    assert packing_vectors.utility(x) == pytest.approx([5 / 6, 1 / 2, 0])


def test_iterative_pack_skips_bins_of_low_utility_and_shares_below_half():
    state, vms = empty_hosts([10] * 4)
    x = np.array([[1, 0], [0.4, 0.6], [0.8, 0.2], [0.8, 0.2]])  # utilities 0.81 and 0.44
    packing_vectors.iterative_pack(state, vms, np.array([0, 1]), x)
    assert state.host_of.tolist() == [0, model.UNPLACED, 0, 0]


def test_iterative_pack_neither_overfills_a_bin_nor_packs_a_vector_twice():
    state, vms = empty_hosts([70, 10, 40])
    x = np.array([[1, 0], [0.5, 0.5], [0.5, 0.5]])
    packing_vectors.iterative_pack(state, vms, np.array([0, 1]), x)
    assert state.host_of.tolist() == [0, 0, 1]
