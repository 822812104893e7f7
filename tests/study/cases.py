"""Small problems and loops that the study's tests share."""

import cga_service as cga

STEADY = {"engine": "steady-state", "population": 20}
GENERATIONAL = {"engine": "generational", "population": 20}
ALGORITHMS = {"steady-state": STEADY, "generational": GENERATIONAL, "auto": "auto"}

BEAM = cga.Problem(
    variables={
        "width": cga.Real(0.1, 10, log=True),
        "ribs": cga.Integer(1, 5),
        "gauge": cga.Discrete([0.5, 1, 2.5]),
        "alloy": cga.Choice(["steel", "aluminium"]),
    },
    objectives={"cost": "minimize"},
    constraints={"stress": cga.AtMost(30), "frequency": cga.Between(2, 60)},
)
PLANE = cga.Problem(
    {"x": cga.Real(0, 1), "y": cga.Real(0, 1)}, {"f": "minimize"}, {"g": cga.AtLeast(1)}
)


def beam(design):
    stiffness = design["width"] * design["ribs"] * design["gauge"]
    price = {"steel": 1.0, "aluminium": 1.7}[design["alloy"]]
    return {
        "cost": price * (design["width"] * design["gauge"] + 0.3 * design["ribs"]),
        "stress": 90 / stiffness,
        "frequency": 3 * stiffness**0.5,
    }


def plane(design):
    return {"f": design["x"] ** 2 + design["y"] ** 2, "g": design["x"] + design["y"]}


def drive(study, simulate, batch=1, until=None):
    """Run a study to its end, or to `until` evaluations. `None` from `simulate` is a failure."""
    while not study.finished and (until is None or study.evaluations < until):
        trials = study.ask(batch)
        assert trials or study.finished, "the study has nothing to hand out, and nothing pending"
        for trial in trials:
            outputs = simulate(trial.design)
            if outputs is None:
                study.fail(trial.id, "no mesh")
            else:
                study.tell(trial.id, outputs)
    return study


def history(study):
    return [(trial.id, trial.state, trial.design, trial.outputs) for trial in study.trials()]
