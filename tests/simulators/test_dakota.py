from pathlib import Path

import pytest

from cga_service import InputError
from tests.simulators.solvers import PROBLEM, run_one

MIXED = """
[variables]
gauge = { values = [0.5, 1, 2.5] }
alloy = { choices = ["mild steel", "titanium"] }
width = { low = 0, high = 1 }
bolts = { values = [4, 8] }
ribs = { low = 1, high = 8, type = "integer" }
offset = { low = -1, high = 1 }
[objectives]
mass = "minimize"
[constraints]
gap = { equals = 0 }
stress = { at_most = 1 }
mass = { at_most = 100 }
"""
DESIGN = {
    "gauge": 1,
    "alloy": "mild steel",
    "width": 0.1 + 0.2,
    "bolts": 8,
    "ribs": 3,
    "offset": -1,
}
STANDARD = """\
                                          6 variables
                     3.0000000000000004e-01 width
                     -1.000000000000000e+00 offset
                                          3 ribs
                                          8 bolts
                                 mild steel alloy
                      1.000000000000000e+00 gauge
                                          3 functions
                                          1 ASV_1:mass
                                          1 ASV_2:stress
                                          1 ASV_3:gap
                                          2 derivative_variables
                                          1 DVV_1:width
                                          2 DVV_2:offset
                                          1 analysis_components
                                       fine AC_1:driver.sh
                                         12 eval_id
                                          0 metadata
"""
APREPRO = """\
                    { DAKOTA_VARS     =                      6 }
                    { width           = 3.0000000000000004e-01 }
                    { offset          = -1.000000000000000e+00 }
                    { ribs            =                      3 }
                    { bolts           =                      8 }
                    { alloy           =                      "mild steel" }
                    { gauge           =  1.000000000000000e+00 }
                    { DAKOTA_FNS      =                      3 }
                    { ASV_1:mass      =                      1 }
                    { ASV_2:stress    =                      1 }
                    { ASV_3:gap       =                      1 }
                    { DAKOTA_DER_VARS =                      2 }
                    { DVV_1:width     =                      1 }
                    { DVV_2:offset    =                      2 }
                    { DAKOTA_AN_COMPS =                      1 }
                    { AC_1:driver.sh  =                      "fine" }
                    { DAKOTA_EVAL_ID  =                     12 }
                    { DAKOTA_METADATA =                      0 }
"""


@pytest.fixture
def drive(make):
    def run(script, table='dakota = "standard"'):
        Path("study/driver.sh").write_text(f"#!/bin/sh\n{script}\n")
        Path("study/driver.sh").chmod(0o755)
        simulator = make(f'command = ["driver.sh"]\nkeep = "all"\n{table}', problem=MIXED)
        return run_one(simulator, 12, **DESIGN)

    return run


@pytest.mark.slow
@pytest.mark.parametrize(("style", "text"), [("standard", STANDARD), ("aprepro", APREPRO)])
def test_the_parameters_file(drive, style, text):
    drive("", f'dakota = "{style}"\nanalysis_components = ["fine"]')
    assert Path("study.trials/12/params.in").read_text() == text


@pytest.mark.slow
def test_a_driver_that_reads_by_position(drive):
    script = """awk 'NR == 2 || NR == 4 || NR == 7 { print $1, "label" }' "$1" > "$2" """
    assert drive(script).outputs == {"mass": 0.1 + 0.2, "stress": 3, "gap": 1}


@pytest.mark.slow
def test_a_driver_that_relies_on_the_environment_and_on_its_files_names(drive):
    script = (
        'test "$DAKOTA_PARAMETERS_FILE $1" = "p.txt p.txt" && echo 1 2 3 > $DAKOTA_RESULTS_FILE'
    )
    outcome = drive(script, 'dakota = "standard"\nparameters_file = "p.txt"\noutput = "r.txt"')
    assert outcome.kind == "complete"
    assert Path("study.trials/12/r.txt").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("results", "expected"),
    [
        (r"1.5D+03 f1\r\n-2.5-100\r\n3 gap", {"mass": 1500, "stress": -2.5e-100, "gap": 3}),
        (r"180.0 stress\n3.5 MASS\n0 gap", {"mass": 3.5, "stress": 180, "gap": 0}),
        (r"1 gap\n2 cost\n3 mass\n4 stress", {"mass": 3, "stress": 4, "gap": 1, "cost": 2}),
        (r"1.5 E+03 a\n2 x 10^3 b\n3 c", {"mass": 1500, "stress": 2000, "gap": 3}),
        ("1 122.9 3", {"mass": 1, "stress": 122.9, "gap": 3}),
        (r"1 stress\n2 f\n3", "value 1 is labelled 'stress', and 'mass' was expected there"),
        (r"1 2 3\n[ 0.1 0.2 ]", {"mass": 1, "stress": 2, "gap": 3}),
        (r"\n FAILED to mesh", "results.out: the driver reported a failure: FAILED to mesh"),
        ("fail 1 2 3", "results.out: the driver reported a failure: fail 1 2 3"),
        ("1 a 2 b", "results.out: it holds 2 numbers, and 3 were expected: mass, stress, gap"),
        ("1 2 3 4", "results.out: it holds 4 numbers, and 3 were expected: mass, stress, gap"),
        ("1 2,5 3", "output 'stress' is ambiguous: '2,5'"),
        ("1 ******* 3", "output 'stress' overflowed its field: *******"),
        ("1 NaN stress 3", "output 'stress' is nan"),
    ],
)
def test_the_results_file(drive, results, expected):
    outcome = drive(f"printf '{results}' > $2")
    assert outcome.outputs == expected or expected in outcome.error.splitlines()[0]


@pytest.mark.slow
def test_a_response_that_is_only_recorded_and_orders_of_ones_own(drive):
    table = """dakota = "standard"
    responses = ["stress", "cost", "mass", "gap"]
    parameters = ["ribs", "gauge", "alloy", "width", "bolts", "offset"]"""
    outcome = drive("""awk 'NR == 2 { print $1, 20, 30, 40 }' "$1" > "$2" """, table)
    assert outcome.outputs == {"stress": 3, "cost": 20, "mass": 30, "gap": 40}
    with pytest.raises(InputError, match="responses: 'stress' is not listed"):
        drive("", 'dakota = "standard"\nresponses = ["mass", "gap"]')


def test_a_name_that_the_files_cannot_hold(make):
    with pytest.raises(InputError, match="cannot hold a space"):
        make('command = ["d"]\ndakota = "standard"', problem=PROBLEM.replace("x =", '"a b" ='))
