"""The real solvers, each optimised through a server and a worker."""

import math
import shutil

import pytest

import cga_service as cga
from tests.report.browser import chromium, described, markers, point_at, visit
from tests.rpc.server_fixture import Server, run_cga
from tests.study.cases import undominated


def optimise(tmp_path, name, program, budget):
    if not shutil.which(program):
        pytest.skip(f"{program} is not installed")
    with Server(tmp_path / "data") as server:
        assert run_cga("init", "--example", name, cwd=tmp_path).returncode == 0
        file = f"{name}.toml"
        arguments = ("--server", server.address, "--budget", budget, "--workers", 1)
        done = run_cga("worker", file, *arguments, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        status = server.connect().study(name).status()
    assert (status.evaluations, status.failed) == (budget, 0)
    assert status.best.feasible
    return status.best.design, status.best.outputs


def test_ngspice_sizes_the_amplifier(tmp_path):
    design, outputs = optimise(tmp_path, "amplifier", "ngspice", 120)
    load = 1 / (1 / design["r_collector"] + 1 / 22e3)
    emitter = design["r_gain"] + 0.026 / (outputs["power_mw"] / 12e3)
    assert outputs["gain_db"] == pytest.approx(20 * math.log10(load / emitter), abs=1)


def test_ngspice_fits_the_cell_to_its_pulse(tmp_path):
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")
    for words in ("init --example fit", "run fit.toml --workers 1"):
        done = run_cga(*words.split(), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    with cga.Study.open(tmp_path / "fit.cga", read_only=True) as study:
        best, fit = study.best, study.explain().fit
    assert fit.scatter == pytest.approx(0.5e-3, rel=0.2), fit.reason
    truth = {"r_ohmic": 21, "r_fast": 8, "c_fast": 400, "r_slow": 15, "c_slow": 3000}
    for name, value in truth.items():
        assert abs(best.design[name] - value) < 3 * fit.standard_errors[name] < 0.1 * value


def bracket_by_hand(design):
    """The truss is statically determinate, so each bar's force follows from its geometry."""
    depth, load = design["depth"], 50e3
    slope = math.hypot(1000, depth)
    bars = [
        (1000, design["root_area"], load * 2000 / depth),
        (1000, design["nose_area"], load * 1000 / depth),
        (1000, design["top_area"], load * 1000 / depth),
        (2 * slope, design["diagonal_area"], load * slope / depth),
        (depth, design["post_area"], load),
    ]
    return {
        "volume": sum(length * area for length, area, _ in bars),
        **{
            f"stress[{row}]": bars[bar][2] / bars[bar][1]
            for row, bar in enumerate([0, 1, 2, 3, 3, 4])
        },
        "deflection": sum(f**2 * length / (210e3 * area * load) for length, area, f in bars),
    }


def test_calculix_sizes_the_bracket(tmp_path):
    design, outputs = optimise(tmp_path, "bracket", "ccx", 80)
    assert outputs == pytest.approx(bracket_by_hand(design), rel=1e-5)


def test_calculix_trades_the_brackets_mass_against_its_deflection(tmp_path):
    if not shutil.which("ccx"):
        pytest.skip("ccx is not installed")
    for words in (
        "init --example bracket-front",
        "run bracket-front.toml --budget 60 --workers 1",
        "report bracket-front.cga",
    ):
        done = run_cga(*words.split(), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    with cga.Study.open(tmp_path / "bracket-front.cga", read_only=True) as study:
        front, best, trials = study.front, study.best, study.trials()
        assert sorted(trial.id for trial in front) == undominated(trials, study.problem)
    for trial in front:
        expected = bracket_by_hand(trial.design)
        expected["mass"] = 7.85e-6 * expected["volume"]
        assert trial.outputs == pytest.approx(expected, rel=1e-5)
    # Equally stressed bars give the least mass times deflection: density * (sum of force times
    # length)^2 / (modulus * load). That sum is load * (6e6 / depth + 3 * depth) at any depth.
    least = 7.85e-6 * 50e3 * (4 * 6e6 * 3) / 210e3
    assert least * 0.9999 < math.prod(best.objectives.values()) < least * 1.03
    assert len(front) > 15 and front[-1].objective > 4 * front[0].objective
    with chromium() as browser, visit(browser, (tmp_path / "bracket-front.html").as_uri()) as page:
        assert f"{len(front)} designs on the front" in page.inner_text("#winner")
        assert page.inner_text("#members .binding").split()[:2] == [str(best.id), "compromise"]
        assert page.get_attribute("#convergence", "aria-label") == "Hypervolume"
        drawn = page.evaluate("document.getElementById('front').data")
        points = {trace["name"]: {*zip(trace["x"], trace["y"], strict=True)} for trace in drawn}
        infeasible = [trial for trial in trials if not trial.feasible]
        for name, group in (("Front", front), ("Compromise", [best]), ("Infeasible", infeasible)):
            assert points[name] == {tuple(trial.objectives.values()) for trial in group}
        assert point_at(page, markers(page, "front", "Front").last) == described(front[-1])


ARM = {
    "thickness": 12,
    "flange": 10,
    "root_depth": 50,
    "middle_depth": 35,
    "tip_depth": 24,
    "fillet": 8,
    "hole_x": 60,
    "hole_radius": 10,
}


def run_shape(tmp_path, starts, budget):
    """The trials of the example `shape`, from these designs. Their folders are kept."""
    if not (shutil.which("gmsh") and shutil.which("ccx")):
        pytest.skip("gmsh or ccx is not installed")
    assert run_cga("init", "--example", "shape", cwd=tmp_path).returncode == 0
    study_file = tmp_path / "shape.toml"
    study_file.write_text(study_file.read_text().replace("timeout =", 'keep = "all"\ntimeout ='))
    rows = [ARM, *(start.values() for start in starts)]
    (tmp_path / "starts.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    options = ("--start-from", "starts.csv", "--budget", budget, "--workers", 1)
    done = run_cga("run", "shape.toml", *options, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    with cga.Study.open(tmp_path / "shape.cga", read_only=True) as study:
        return study.trials()


def peak_von_mises(results):
    """From the six components at each node, in a results file of CalculiX."""
    block = results.read_text().partition(" -4  STRESS")[2].partition("\n -3")[0]
    rows = [line for line in block.splitlines() if line.startswith(" -1")]
    tensors = ([float(row[at : at + 12]) for at in range(13, 85, 12)] for row in rows)
    return max(
        math.hypot(x - y, y - z, z - x, math.sqrt(6) * math.hypot(*shears)) / math.sqrt(2)
        for x, y, z, *shears in tensors
    )


def test_gmsh_and_calculix_simulate_the_shape(tmp_path):
    trials = run_shape(tmp_path, [ARM], budget=5)
    assert len(trials) == 5
    expected = peak_von_mises(tmp_path / "shape.trials" / str(trials[0].id) / "shape.frd")
    assert trials[0].outputs["stress"] == pytest.approx(expected, rel=0.04)
    # The arm's edge is one straight line here, and the two fillets add 22 mm².
    area = 10 * 120 + 130 * (50 + 24) / 2 + 10 * 24 - math.pi * 10**2 + 22
    assert trials[0].outputs["mass"] == pytest.approx(2.7e-3 * 12 * area, rel=0.001)
    # Beam theory knows nothing of the fillet's notch, or of shear, the hole and the flange.
    nominal = 6 * 3000 * 135 / (12 * 50**2)
    assert 1.2 * nominal < trials[0].outputs["stress"] < 2 * nominal
    bending = sum(3000 * x**2 / (70e3 * 12 * (25 + x * 25 / 135) ** 3 / 12) for x in range(136))
    assert bending < trials[0].outputs["deflection"] < 1.5 * bending


def test_a_shape_that_cannot_be_meshed_fails_with_its_cause(tmp_path):
    starts = [ARM | {"hole_radius": 21}, ARM | {"root_depth": 85, "fillet": 24, "middle_depth": 70}]
    hole, fillet, sound = run_shape(tmp_path, [*starts, ARM], budget=3)
    assert [trial.state for trial in (hole, fillet, sound)] == ["failed", "failed", "complete"]
    assert hole.error.splitlines()[0].endswith("The hole leaves less than 2 mm of material")
    assert fillet.error.splitlines()[0].endswith("The fillet runs off the flange")


def test_nec2c_tunes_the_antenna(tmp_path):
    design, outputs = optimise(tmp_path, "antenna", "nec2c", 80)
    # A Yagi's reflector is longer than half a wave (1.034 m) less its end effect, and its director
    # shorter. Three elements give 7 to 10 dBi.
    assert design["director"] < 0.49 < design["reflector"]
    assert 7 < outputs["gain"] < 10
    assert len({outputs[f"reactance[{row}]"] for row in range(3)}) == 3
