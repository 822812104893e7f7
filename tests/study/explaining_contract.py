"""What every way of reaching a study says when it is asked to explain."""

import pytest

import cga_service as cga
from tests.explaining import fits
from tests.explaining.cases import BEAM, MASS, WITH_UNITS, beam, run


class ExplainingContract:
    def test_a_study_stops_once_converged_and_explains_the_same_everywhere(self, make):
        settings = {"budget": 300, "seed": 1, "stop_when_converged": True}
        study = make(BEAM, **settings)
        assert (study.explain().verdict, study.explain().best) == ("no feasible design", None)
        run(study, beam)
        assert (study.stop_reason, study.evaluations < 60) == ("converged", True)
        found, here = study.explain(), run(cga.Study(BEAM, **settings), beam).explain()
        assert found.to_dict() | {"best": found.best.id} == here.to_dict() | {"best": here.best.id}
        assert found.prices == {"stress": pytest.approx(-MASS / 250, rel=0.1), "sag": 0}
        study.resume(stop_when_converged=False)
        assert not study.finished

    def test_units_reach_the_study_and_its_words(self, make):
        study = make(WITH_UNITS, budget=1)
        assert study.problem == WITH_UNITS
        study.add([({"width": 20, "height": 50}, {"mass": 1, "stress": 260.01, "sag": 1})])
        assert study.explain().reason.endswith("if that on stress rose by 10.1 MPa.")

    def test_a_sample_is_the_same_everywhere_and_claims_no_search(self, make):
        settings = {"algorithm": "sample", "budget": 16, "seed": 1}
        study, here = run(make(BEAM, **settings), beam), run(cga.Study(BEAM, **settings), beam)
        assert [t.design for t in study.trials()] == [t.design for t in here.trials()]
        assert "no optimum was sought" in study.explain().reason

    def test_a_fit_is_explained_the_same_everywhere(self, make):
        def simulate(design):
            return fits.simulate(design | {"height": design["height"] * design["gain"]})

        more = {"gain": cga.Real(0.2, 5), "idle": cga.Real(0, 5), "cells": cga.Integer(1, 9)}
        problem = fits.fitting(variables=fits.VARIABLES | more)
        designs = fits.around(fits.textbook()[0] | {"gain": 1.0, "idle": 2.0}, [1e-2, 1e-3])
        found, here = (
            fits.given(study, [design | {"cells": 3} for design in designs], simulate).explain().fit
            for study in (make(problem, budget=1), cga.Study(problem, budget=1))
        )
        assert found == here
        assert all([found.inseparable, found.without_effect, found.held, found.intervals["time"]])

    def test_a_conflict_is_explained(self, make):
        study = make(BEAM, budget=1)
        outputs = [(300, 500), (260, 900), (200, 1100), (251, 1001)]
        designs = [{"width": 20 + row, "height": 50} for row in range(4)]
        pairs = zip(designs, outputs, strict=True)
        study.add([(design, {"stress": stress, "sag": sag}) for design, (stress, sag) in pairs])
        found = study.explain()
        assert (found.conflict, found.moves) == (["stress", "sag"], {"stress": 10, "sag": 100})
        assert found.reason == (
            "None of 4 trials met the limits on stress and sag together. One would be feasible if "
            "that on stress rose by 10 or that on sag rose by 100."
        )
