"""The paper's experiment: 20 VMs in 2 to 10 dimensions, against the exact optimum.

python -m benchmarks.solvers.paper [--trials 2000] [--results FILE.json] [--figures docs/images]
"""

from __future__ import annotations

import argparse
import collections
import json
import math
import pathlib

import numpy as np

from tools import exact_optimum
from vbp_scheduler import model, solvers
from vbp_scheduler.solvers import packing
from vbp_scheduler.solvers.budget import Budget
from vbp_scheduler.solvers.paper import ilp, packing_vectors

VMS = 20
CAPACITY = 1000
DIMENSIONS = range(2, 11)
# Each size is uniform up to this part of a host: the distribution's share of the trials.
LARGEST = {1.0: 1, 0.5: 1, 0.25: 0.2}
# These side measurements run on one trial in this many.
EVERY = {"fresh bins": 10, "ilp": 500}
NO_LIMIT_S = 3600
ILP_LIMIT_S = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000, help="for each d and distribution")
    parser.add_argument("--results", type=pathlib.Path, help="keep results here, and resume")
    parser.add_argument("--figures", type=pathlib.Path, help="draw the figures in this folder")
    parser.add_argument("--solvers", nargs="+", default=["packing-vectors", "first-fit"])
    args = parser.parse_args()

    saved = json.loads(args.results.read_text()) if args.results and args.results.exists() else {}
    rows, methods = [], [*args.solvers, "fresh bins"]
    print("largest   d  optimum  " + "  ".join(f"{name:>15}" for name in methods) + "  ilp proofs")
    for largest, share in LARGEST.items():
        trials = math.ceil(args.trials * share)
        for d in DIMENSIONS:
            key = f"{largest} {d} {trials} {args.solvers}"
            row = saved[key] = saved.get(key) or experiment(largest, d, trials, args.solvers)
            rows.append(row)
            ratios = "  ".join(f"{row[name]:15.3f}" for name in methods)
            print(f"{largest:7} {d:3} {row['optimum']:8.2f}  {ratios}  {row['proofs']}", flush=True)
            if args.results:
                args.results.write_text(json.dumps(saved))
    if args.figures:
        from benchmarks.solvers import paper_figures  # only this needs matplotlib

        paper_figures.draw(rows, args.figures)


def experiment(largest: float, d: int, trials: int, names: list[str]) -> dict[str, float]:
    """Return the mean optimum and each method's mean ratio to the optimum."""
    rng = np.random.default_rng([round(largest * CAPACITY), d])
    ratios: dict[str, list[float]] = collections.defaultdict(list)
    optima, proofs = [], 0
    for trial in range(trials):
        demand = rng.integers(1, round(largest * CAPACITY) + 1, (VMS, d))
        problem = _on_empty_hosts(demand)
        hosts = {
            name: solvers.load(name)(problem, Budget(NO_LIMIT_S), 0).hosts_used for name in names
        }
        if trial % EVERY["fresh bins"] == 0:
            hosts["fresh bins"] = _with_fresh_bins(demand)
        optimum = exact_optimum.fewest_hosts(demand, CAPACITY, min(hosts.values()))
        if trial % EVERY["ilp"] == 0:
            proofs += _is_confirmed(problem, optimum)
        optima.append(optimum)
        for name, count in hosts.items():
            ratios[name].append(count / optimum)
    means = {name: float(np.mean(values)) for name, values in ratios.items()}
    return {"largest": largest, "d": d, "optimum": np.mean(optima), "proofs": proofs, **means}


def _on_empty_hosts(demand: model.Ints) -> model.Problem:
    return model.Problem(np.full(demand.shape, CAPACITY), demand)


def _with_fresh_bins(demand: model.Ints) -> int:
    """Count the hosts if each recursive call gets fresh bins, as in the paper."""
    hosts = 0
    while len(demand):
        state = packing.Packing(_on_empty_hosts(demand))
        packing_vectors.pack_once(state, state.unplaced, Budget(NO_LIMIT_S))
        hosts, demand = hosts + int(state.used.sum()), demand[state.unplaced]
    return hosts


def _is_confirmed(problem: model.Problem, optimum: int) -> bool:
    """Cross-check with the integer program, and return whether that proved the same optimum."""
    plan = ilp.solve(problem, Budget(ILP_LIMIT_S), 0)
    if not plan.lower_bound <= optimum <= plan.hosts_used:
        raise AssertionError(f"ilp contradicts the optimum of {optimum}: {problem.demand.tolist()}")
    return plan.optimal


if __name__ == "__main__":
    main()
