"""What every way of reaching a study does with rules, conditions and derived values."""

import numpy as np
import pytest

import cga_service as cga
from tests.rules import random_problems

SINK = cga.Problem(
    {
        "kind": cga.Choice(["pin", "fin"]),
        "pitch": cga.Real(1, 5, when='kind == "fin"'),
        "wall": cga.Real(0.5, 4, step=0.1),
        "ribs": cga.Integer(2, 11, step=3, when="wall < 3"),
        "width": cga.Real(1, 10),
    },
    {"area": "minimize"},
    {"safety": cga.AtLeast(2)},
    rules=["2 * wall + pitch <= width", "area >= 3"],
    derived={"area": "width * wall", "safety": "355 / peak_stress", "slots": "ribs - 1"},
)
DESIGN = {"kind": "fin", "pitch": 2.0, "wall": 1.5, "ribs": 5, "width": 6.0}


class RulesContract:
    @pytest.mark.parametrize("seed", range(300, 306))
    def test_no_design_breaks_a_rule(self, make, seed):
        problem = random_problems.random_problem(seed)
        study = make(problem, budget=12, seed=seed, algorithm=["auto", "apm"][seed % 2])
        assert study.problem == problem
        while trials := study.ask(3):
            for trial in trials:
                assert random_problems.faults(problem, trial.design) == []
                study.tell(trial.id, random_problems.simulate(trial.design))
        assert study.evaluations > 0

    def test_derived_values_join_the_outputs(self, make):
        study = make(SINK, start=[DESIGN])
        assert study.problem == SINK
        first, second, third = study.ask(3)
        for _ in range(2):  # the second time, it is a harmless duplicate
            study.tell(first.id, {"peak_stress": 71, "safety": 0.1})
        study.tell(second.id, {"peak_stress": 0})
        study.tell(third.id, {"peak_stres": 5})
        good, by_zero, misspelt = study.trials()
        assert good.outputs == {"area": 9, "safety": 5, "peak_stress": 71, "slots": 4}
        assert (good.design, good.objective, good.feasible) == (DESIGN, 9, True)
        assert (by_zero.state, by_zero.outputs["peak_stress"]) == ("failed", 0)
        assert by_zero.error == "derived value 'safety' cannot be computed: division by zero"
        assert "did you mean 'peak_stres'" in misspelt.error

    def test_arrays_of_variables_and_data(self, make):
        problem = cga.Problem(
            {"gauge": cga.Real(0, 2, size=3), "ribs": cga.Integer(0, 3)},
            {"misfit": "minimize"},
            rules=["sum(gauge) <= 4"],
            derived={"misfit": "sum((force - measured)**2) + max(gauge)"},
            data={"measured": [1, 2]},
        )
        known = {"gauge": np.array([1, 0, 2]), "ribs": 1}, {"force": np.array([1.0, 4.0])}
        study = make(problem, start=[known, {"gauge": 1, "gauge[1]": 0.5, "ribs": 0}], seed=1)
        assert study.problem == problem
        first, second = study.ask(2)
        assert (first.design, first.design["gauge[1]"]) == ({"gauge": [1, 0.5, 1], "ribs": 0}, 0.5)
        study.tell(first.id, {"force": [1, 2]})
        study.tell(second.id, {"force": [1, 2, 3]})
        assert [trial.objective for trial in study.trials()] == [6, 1, None]
        assert study.best.design["gauge"] == study.front[0].design["gauge"] == [1, 0.5, 1]

    def test_designs_that_differ_in_inactive_variables_are_one(self, make):
        pin = DESIGN | {"kind": "pin"}
        without = {name: value for name, value in pin.items() if name != "pitch"}
        starts = [(design, {"peak_stress": 71}) for design in (pin, pin | {"pitch": 3}, without)]
        (trial,) = make(SINK, start=starts).trials()
        assert (trial.design, trial.outputs["safety"]) == (pin | {"pitch": 1}, 5)

    def test_a_start_that_breaks_a_rule_is_refused_by_name(self, make):
        words = r"starting design 2: it breaks the rule '2 \* wall \+ pitch <= width' by 0.5"
        with pytest.raises(cga.InputError, match=words):
            make(SINK, start=[DESIGN, DESIGN | {"width": 4.5}])

    def test_rules_that_conflict_are_refused(self, make):
        rules = ["a <= b", "c >= 0.1", "b + 0.1 <= c", "d <= a + c", "c <= a"]
        problem = cga.Problem(dict.fromkeys("abcd", cga.Real(0, 1)), {"f": "minimize"}, rules=rules)
        with pytest.raises(cga.InputError, match=r"'a <= b', 'b \+ 0.1 <= c', 'c <= a' conflict"):
            make(problem)
