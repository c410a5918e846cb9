"""Bin packing on OR-Tools CP-SAT: JSON on standard input, each VM's host on standard output.

It runs as a process of its own, because OR-Tools and highspy ship clashing copies of HiGHS.
"""

from __future__ import annotations

import json
import sys

from ortools.sat.python import cp_model


def solve(
    demand: list[list[int]], capacity: list[int], start: list[int], seconds: float
) -> list[int]:
    """Improve ``start``, whose hosts are numbered from 0. Building the model is not timed."""
    hosts = range(max(start) + 1)
    program = cp_model.CpModel()
    used = [program.new_bool_var("") for _ in hosts]
    on = [[program.new_bool_var("") for _ in hosts] for _ in demand]
    for choices, first in zip(on, start):
        program.add_exactly_one(choices)
        for host in hosts:
            program.add_hint(choices[host], host == first)
    for host in hosts:
        program.add_hint(used[host], True)
        guests = [choices[host] for choices in on]
        for sizes, most in zip(zip(*demand), capacity):
            program.add(cp_model.LinearExpr.weighted_sum(guests, sizes) <= most * used[host])
        if host:
            program.add_implication(used[host], used[host - 1])
    program.minimize(sum(used))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = seconds
    if solver.solve(program) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return start
    return [next(host for host in hosts if solver.value(choices[host])) for choices in on]


if __name__ == "__main__":
    json.dump(solve(**json.load(sys.stdin)), sys.stdout)
