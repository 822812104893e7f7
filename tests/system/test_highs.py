"""HiGHS's own line stays out of standard output, and all else that is printed gets there."""

import ctypes
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from cga_service.system.highs import milp

# HiGHS 1.12 prints its line while it looks for numbers of parts that add up to this length.
LENGTHS = """
import cga_service as cga
parts = {name: cga.Integer(0, 30) for name in "abcdefg"}
rule = "4273*a + 1182*b + 4435*c + 4182*d + 3851*e + 3873*f + 257*g == 199863"
problem = cga.Problem(parts, {"f": "minimize"}, rules=[rule])
print(len(cga.Study(problem, seed=1, algorithm="sample").ask()))
"""


@pytest.mark.slow
def test_a_program_prints_only_what_it_means_to():
    done = subprocess.run([sys.executable, "-c", LENGTHS], capture_output=True, timeout=120)
    assert (done.stdout, done.stderr) == (b"1\n", b"")


def test_overlapping_solves_swallow_nothing_else(monkeypatch, capfd):
    c, both = ctypes.CDLL(None), threading.Barrier(3, timeout=60)

    def solve():
        c.puts(b"HighsMipSolverData::transformNewIntegerFeasibleSolution tmpSolver.run();")
        both.wait()
        both.wait()

    monkeypatch.setattr("scipy.optimize.milp", solve)
    with ThreadPoolExecutor(2) as threads:
        solves = [threads.submit(milp) for _ in range(2)]
        both.wait()
        os.write(1, b"Python\n")
        c.puts(b"compiled")
        at_once = capfd.readouterr().out
        both.wait()
    assert [item.result() for item in solves] == [None, None]
    c.puts(b"later")
    c.fflush(None)
    assert (at_once, capfd.readouterr().out) == ("Python\n", "compiled\nlater\n")
