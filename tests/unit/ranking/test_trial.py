import numpy as np

from vbp_scheduler.ranking import trial


def test_a_remembered_loss_is_the_true_one_and_only_changed_hosts_are_worked_out():
    rng, sizes = np.random.default_rng(0), []

    def loss(tried):
        sizes.append(len(tried.cost))
        return (tried.left[0, 1:] * 3 + tried.left[1, 1:]) * tried.cost + tried.is_empty

    remembered = trial.Remembered(loss)
    free, is_empty, cost = rng.integers(0, 50, (2, 600)), np.ones(600, dtype=bool), np.ones(600)
    for turn in range(60):
        free, is_empty, cost = free.copy(), is_empty.copy(), cost.copy()
        free[turn % 2, rng.integers(600)] += 1
        is_empty[rng.integers(600)], cost[rng.integers(600)] = False, turn
        tried = trial.Trial(trial.EVERY_HOST, free, is_empty, cost, np.array([1, turn % 3]))
        assert (remembered(tried) == loss(tried)).all()
    assert max(sizes[6::2]) <= 9
