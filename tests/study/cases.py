"""Small problems and loops that the study's tests share."""

from operator import le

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
TRADE = cga.Problem(
    {"x": cga.Real(0, 1), "y": cga.Real(0, 1)},
    {"mass": "minimize", "stiffness": "maximize"},
    {"g": cga.AtLeast(0.2)},
)
BAR = cga.Problem({"area": cga.Real(1, 50)}, {"mass": "minimize"}, {"stress": cga.AtMost(100)})
NSGA2 = {"preset": "nsga2", "population": 20}


class Clock:
    """Takes over a study's time, which then moves only when a test adds to `now`."""

    def __init__(self, study):
        self.now = study._commits.clock()
        study._commits.clock = lambda: self.now


class HeartbeatPaced(cga.Study):
    """Its time moves on by 3/4 of a lease at each heartbeat, so a slow machine loses no lease."""

    def __init__(self, *arguments, lease, **keywords):
        super().__init__(*arguments, **keywords)
        self._clock, self._step, self.beats = Clock(self), 0.75 * lease, 0

    def heartbeat(self, ids):
        self._clock.now += self._step
        closed = super().heartbeat(ids)
        self.beats += 1
        return closed


class Counted:
    """A simulator that notes its designs."""

    def __init__(self, simulate):
        self._simulate, self.designs = simulate, []

    def __call__(self, design):
        self.designs.append(design)
        return self._simulate(design)


def bar(load):
    """The least mass is a hundredth of the load."""
    return lambda design: {"mass": design["area"], "stress": load / design["area"]}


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


def trade(design):
    """The front has y = 0, and x from 0.2 to 1."""
    return {"mass": design["x"], "stiffness": design["x"] ** 0.5 - design["y"], "g": design["x"]}


def readings(x, mass, stiffness, errors=(-0.4, -0.1, 0.5), g=1):
    """Known results of one design of `TRADE`. The mass has a tenth of the stiffness's errors."""
    outputs = ({"mass": mass + e / 10, "stiffness": stiffness + e, "g": g} for e in errors)
    return [({"x": x, "y": 0}, each) for each in outputs]


def undominated(trials, problem):
    """The front by its definition, as sorted ids."""
    signs = {name: 1 if way == "minimize" else -1 for name, way in problem.objectives.items()}
    points = {t.id: [t.objectives[n] * s for n, s in signs.items()] for t in trials if t.feasible}
    return [
        key
        for key, own in points.items()
        if not any(other != own and all(map(le, other, own)) for other in points.values())
    ]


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


def nested(depth, value=1):
    for _ in range(depth):
        value = [value]
    return value
