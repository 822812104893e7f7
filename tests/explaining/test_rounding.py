"""A design of few digits, from Python and from the command."""

import itertools
import json
import os

import pytest
from scipy.optimize import milp

import cga_service as cga
from cga_service.cli.round import command as round_command
from cga_service.inputs.study_file import load_study
from tests.explaining.cases import BEAM, beam, run
from tests.rpc.server_fixture import run_cga

pytestmark = pytest.mark.filterwarnings("error")


def solved(problem=BEAM, simulate=beam, **options):
    return run(cga.Study(problem, budget=60, seed=1, **options), simulate)


def test_it_finds_the_best_design_of_the_grid_and_stores_it_at_no_cost():
    problem = cga.Problem(
        BEAM.variables, BEAM.objectives, BEAM.constraints, rules=["height <= 3.7 * width"]
    )
    grid = [{"width": w, "height": h} for w, h in itertools.product(range(10, 100), repeat=2)]
    allowed = [d for d in grid if beam(d)["stress"] <= 250 and not problem.broken_rule(d)]
    study = solved(problem)
    rounding = cga.round_design(study, beam, digits=2)
    assert rounding.trial.objective == min(beam(design)["mass"] for design in allowed)
    assert rounding.cost == {"mass": rounding.trial.objective - study.best.objective}
    assert (study.evaluations, len(study.trials())) == (60, 60 + rounding.simulations)
    again = cga.round_design(study, beam, digits=2)
    assert (again.trial, again.simulations) == (rounding.trial, 0)


def test_a_design_that_fails_is_stored_and_another_is_tried():
    study, calls = solved(), []

    def simulate(design):
        calls.append(design)
        if len(calls) == 1:
            raise RuntimeError("no mesh")
        return beam(design)

    rounding = cga.round_design(study, simulate)
    assert calls[0] == {"width": 10.7, "height": 150}
    assert study.trials(after=60)[0].error.startswith("RuntimeError: no mesh")
    assert rounding.trial.design == {"width": 10.8, "height": 150}


def test_a_fault_of_the_machine_is_blamed_on_no_design():
    def no_licence(design):
        raise cga.TransientError("no licence")

    study = solved()
    with pytest.raises(cga.SimulatorError, match="no licence"):
        cga.round_design(study, no_licence)
    assert study.status().failed == 0
    assert (
        cga.round_design(study, beam).trial.design == cga.round_design(solved(), beam).trial.design
    )


def test_designs_that_were_retried_get_their_results():
    study = solved()
    cga.round_design(study, lambda design: 1 / 0, budget=3)
    retried = study.retry()
    assert cga.round_design(study, beam).trial.id in retried
    assert study.evaluations == 60


def test_fractions_still_sum_to_one_and_levels_stay():
    shares = {"a": 0.2345, "b": 0.3333, "c": 0.4322}
    variables = dict.fromkeys(shares, cga.Real(0.1, 1)) | {"n": cga.Integer(1000, 1009)}
    problem = cga.Problem(variables, {"f": "minimize"}, rules=["a + b + c == 1"])

    def simulate(design):
        return {
            "f": sum((design[name] - share) ** 2 for name, share in shares.items())
            + design["n"]
            - 999
        }

    design = cga.round_design(solved(problem, simulate), simulate, digits=2).trial.design
    assert design == {"a": 0.24, "b": 0.33, "c": 0.43, "n": 1000}


@pytest.mark.parametrize("small", [0.034, 0.0034, 7.8e-6])
def test_a_small_fraction_gives_up_digits_so_that_the_sum_holds(small):
    variables = dict.fromkeys("abc", cga.Real(0, 1))
    problem = cga.Problem(variables, {"f": "minimize"}, rules=["a + b + c == 1"])
    best = {"a": 0.7412, "b": small, "c": 0.2588 - small}

    def simulate(design):
        return {"f": 1 + sum((design[name] - best[name]) ** 2 for name in best)}

    study = cga.Study(problem, start=[(best, simulate(best))])
    design = cga.round_design(study, simulate, digits=2).trial.design
    assert design == pytest.approx(best, abs=0.011)
    assert design == {name: round(value, 2) for name, value in design.items()}


def test_a_compromise_is_not_traded_along_its_front():
    def simulate(design):
        return {"mass": design["x"] ** 2, "stiffness": design["x"] ** 0.5}

    problem = cga.Problem({"x": cga.Real(0, 1)}, {"mass": "minimize", "stiffness": "maximize"})
    designs = [{"x": x} for x in (0, 0.62, 0.66, 0.7493, 0.8, 0.85, 1)]
    starts = [(design, simulate(design)) for design in designs]
    study = cga.Study(problem, start=starts, target={"mass": 0.57, "stiffness": 0.86})
    rounding = cga.round_design(study, simulate, digits=2)
    assert (rounding.best.design, rounding.trial.design) == ({"x": 0.7493}, {"x": 0.75})


def test_a_variable_with_fine_steps_goes_far_to_make_up_for_one_with_coarse_steps():
    variables = {"diameter": cga.Real(8, 40), "wall": cga.Real(0.5, 3)}
    limits = {"speed": cga.AtMost(10), "hoop": cga.AtMost(180)}

    def simulate(design):
        diameter, wall = design.values()
        return {"f": diameter * wall, "speed": 102 / diameter, "hoop": 15 * diameter / wall}

    study = solved(cga.Problem(variables, {"f": "minimize"}, limits), simulate)
    assert study.best.design == pytest.approx({"diameter": 10.2, "wall": 0.85})
    rounding = cga.round_design(study, simulate, digits=2)
    assert (rounding.trial.design["diameter"], rounding.simulations) == (11, 1)
    assert rounding.trial.design["wall"] in (0.92, 0.93)  # the least is 0.917, plus a margin


@pytest.mark.parametrize(("budget", "spent"), [(3, 3), (20, 5)])
def test_where_no_round_design_is_feasible_it_says_so_after_few_simulations(budget, spent):
    problem = cga.Problem({"x": cga.Real(0, 1)}, {"f": "minimize"}, {"g": cga.Equal(0.12345, 1e-5)})

    def simulate(design):
        return {"f": design["x"], "g": design["x"]}

    rounding = cga.round_design(solved(problem, simulate), simulate, digits=2, budget=budget)
    assert (rounding.trial, rounding.cost, rounding.simulations) == (None, {}, spent)


@pytest.mark.parametrize(
    ("options", "arguments", "cause"),
    [
        ({}, {}, "no feasible design"),
        ({"noisy": True}, {}, "noisy"),
        ({}, {"digits": 0}, "digits must be a whole number, from 1 to 15, not 0"),
        ({}, {"budget": 2.5}, "budget must be a whole number"),
    ],
)
def test_what_cannot_be_rounded_is_refused(options, arguments, cause):
    with pytest.raises(cga.InputError, match=cause):
        cga.round_design(cga.Study(BEAM, **options), beam, **arguments)


@pytest.mark.parametrize("given", ["beam", "beam.toml"])
def test_a_name_or_a_study_file_in_place_of_the_store_leads_to_it(tmp_path, given):
    (tmp_path / "beam.toml").write_text("budget = 60")
    cga.Study(BEAM, store=tmp_path / "beam.cga").close()
    with pytest.raises(cga.InputError, match=r"did you mean .*beam\.cga\?"):
        cga.Study.open(tmp_path / given, read_only=True)


def test_what_the_solver_prints_stays_out_of_the_json(tmp_path, monkeypatch, capfd):
    def chatty(*arguments, **keywords):
        os.write(1, b"HighsMipSolverData\n")
        return milp(*arguments, **keywords)

    problem, store = load_study("welded-beam").description.problem, tmp_path / "s.cga"
    design = {"h": 0.2444, "l": 6.2444, "t": 8.2944, "b": 0.2454}
    outputs = {"cost": 9.0} | {
        name: min(limit.bounds, key=abs) for name, limit in problem.constraints.items()
    }
    cga.Study(problem, store=store, start=[(design, outputs)]).close()
    monkeypatch.setattr("cga_service.analysis.rounding.milp", chatty)
    round_command("welded-beam", budget=1, store=str(store), as_json=True)
    printed = capfd.readouterr()
    assert json.loads(printed.out)["simulations"] == 1 and "Highs" in printed.err


def test_the_commands(tmp_path):
    def command(*words, status=0):
        done = run_cga(*words, cwd=tmp_path)
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr * bool(status)

    assert "welded-beam.cga" in command("round", "welded-beam", status=2)
    printed = command("run", "welded-beam", "--seed", "1", "--stop-when-converged")
    assert "1% more shear_stress saves 0.58% of cost." in printed
    assert printed.strip().split("\n\n")[-1].startswith("Converged. ")
    assert "Costing nothing: deflection." in command("explain", "welded-beam.cga")
    found = json.loads(command("explain", "welded-beam.cga", "--json"))
    assert (found["verdict"], found["prices"]["deflection"]) == ("converged", 0)
    assert "Rounding costs 0.29%" in command("round", "welded-beam")
    rounded = json.loads(command("round", "welded-beam", "--json"))
    assert rounded["trial"]["design"] == {"h": 0.244, "l": 6.24, "t": 8.29, "b": 0.245}
    assert "not that of g04" in command("round", "g04", "--store", "welded-beam.cga", status=2)
