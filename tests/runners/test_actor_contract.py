from contextlib import ExitStack
from itertools import count

import pytest

from cga_service.model.options import Options
from cga_service.runners.plan import Plan
from tests.runners.ray_fixture import shared_ray
from tests.study.contract import StudyContract


class TestThroughTheActor(StudyContract):
    @pytest.fixture
    def make(self, tmp_path):
        shared_ray()
        from cga_service.runners.ray.study import ActorStudy

        paths = (tmp_path / f"{number}.cga" for number in count())

        def create(problem, algorithm=None, **options):
            plan = Plan(problem, algorithm, Options(**options), next(paths))
            return studies.enter_context(ActorStudy.create(plan))

        with ExitStack() as studies:
            yield create
