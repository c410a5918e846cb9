import subprocess
import sys

SOLVER = """
from vbp_scheduler import api

def solve(problem, budget, seed):
    return api.Plan(problem, [problem.host_count - 1] * problem.vm_count)
"""
USE = """
from vbp_scheduler import api

problem = api.Problem([[4], [4]], [[1], [1]])
print(api.pack(problem, solver="last-host").host_of.tolist())
try:
    api.pack(problem, solver="broken")
except api.UnknownSolver as error:
    print(error)
"""


def test_another_package_can_add_a_solver(tmp_path, monkeypatch):
    (tmp_path / "last_host.py").write_text(SOLVER)
    package = tmp_path / "last_host-1.dist-info"
    package.mkdir()
    (package / "METADATA").write_text("Metadata-Version: 2.1\nName: last-host\nVersion: 1\n")
    (package / "entry_points.txt").write_text(
        "[vbp_scheduler.solvers]\nlast-host = last_host:solve\nbroken = missing_module:solve\n"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    lines = subprocess.check_output([sys.executable, "-c", USE], text=True).splitlines()
    assert lines[0] == "[1, 1]"
    assert lines[1].startswith("the solver 'broken' does not load")
