"""A Ray Tune searcher. Needs the `tune` extra."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

try:
    from ray.tune.search import Searcher, sample
    from ray.tune.search.variant_generator import assign_value, parse_spec_vars
except ImportError as error:
    remedy = "install cga-service with its extra `tune`"
    raise type(error)(f"Ray Tune cannot be loaded ({error}); {remedy}", name=error.name) from error

from cga_service.adapters.parameters import HostParameter, categorical, continuous, stepped
from cga_service.model.constraints import Constraint
from cga_service.model.errors import InputError, SimulatorError, within
from cga_service.model.options import Options
from cga_service.model.problem import Design, Problem
from cga_service.model.trial import Outcome, Trial
from cga_service.search.settings import resolve
from cga_service.study.description import AlgorithmSpec
from cga_service.study.study import Study
from cga_service.system.events import EventLog

__all__ = ["CgaSearcher"]

_PLACEHOLDER_MARKS = ("__ref_ph", "__fn_ph")

_log = EventLog(__name__)


class CgaSearcher(Searcher):
    """Searches a Tuner's `param_space`, under limits on the metrics that its trials report.

    Tune's own best result knows nothing of the limits: read `best` instead. For several
    objectives, give it a list of metrics and a list of modes, and read `front`.
    """

    _objects: Mapping[tuple[str, str], Any] = {}
    """What Tune's placeholders stand for. A searcher is given one in place of each value that is
    not a plain number or text, numpy's integers included, and sees the value only in results."""

    def __init__(
        self,
        constraints: Mapping[str, Constraint | Mapping[str, Any]] | None = None,
        *,
        metric: str | list[str] | None = None,
        mode: str | list[str] | None = None,
        algorithm: AlgorithmSpec = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(metric, mode)  # type: ignore[arg-type]  # it documents lists too
        self._constraints, self._algorithm = dict(constraints or {}), resolve(algorithm)
        self._seed = Options(seed=seed).seed
        self._config: dict[str, Any] = {}
        self._samples: int | None = None
        self._ended: list[Trial] = []
        """The trials of a restored checkpoint."""
        self._running: dict[str, tuple[int | None, Design]] = {}
        """By Tune's id. A trial from before a checkpoint has no id in our study."""
        self._latest: dict[str, dict[str, Any]] = {}
        self._live: tuple[Study, dict[tuple[Any, ...], HostParameter]] | None = None

    def __getstate__(self) -> dict[str, Any]:
        running = {key: (None, design) for key, (_, design) in self._running.items()}
        return self.__dict__ | {"_live": None, "_ended": self._history(), "_running": running}

    @property
    def best(self) -> Trial | None:
        """The best feasible trial, or else the least violating one. Its design is a config."""
        best = self._study.best if self._live or self._ended else None
        return best and self._as_reported(best)

    @property
    def front(self) -> list[Trial]:
        """Every feasible trial that no other dominates. Their designs are configs."""
        front = self._study.front if self._live or self._ended else []
        return list(map(self._as_reported, front))

    def set_search_properties(
        self, metric: str | None, mode: str | None, config: dict[str, Any], **spec: Any
    ) -> bool:
        if self._live:
            return False  # it has searched another experiment's space, and Tune will say so
        self._config = config
        if not isinstance(self._metric, list):  # TuneConfig can name only one, for its own reports
            self._metric, self._mode = metric or self._metric, mode or self._mode
        samples = spec.get("num_samples")
        self._samples = samples if samples and 0 < samples < 2**62 else None
        return True

    def suggest(self, trial_id: str) -> Any:
        study = self._study
        if trials := study.ask():
            self._running[trial_id] = trials[0].id, trials[0].design
            return self._to_config(trials[0].design)
        if study.stop_reason == "failures":
            raise SimulatorError(study.status().stop_message)
        return Searcher.FINISHED if study.finished else None

    def on_trial_result(self, trial_id: str, result: dict[str, Any]) -> None:
        self._latest[trial_id] = result

    def on_trial_complete(
        self, trial_id: str, result: dict[str, Any] | None = None, error: bool = False
    ) -> None:
        study, latest = self._study, self._latest.pop(trial_id, None)
        if trial_id not in self._running:
            return
        key, design = self._running.pop(trial_id)
        metrics = {} if error else result or latest
        if metrics is None:  # stopped before it ran, which says nothing about its design
            study.settle([Outcome(key or 0, "released")])
            return
        with suppress(LookupError, TypeError):  # a trainable may have changed its config
            found = _objects_in(self._to_config(design), "config", metrics)
            self._objects = {**self._objects, **found}
        declared = (*study.problem.outputs, *study.problem.arrays)
        outputs = {name: metrics[name] for name in declared if name in metrics}
        if key is None:
            study.add([(design, outputs)])
        elif error:
            study.fail(key, f"Tune's trial {trial_id} raised an error")
        else:
            study.tell(key, outputs)
            if cause := study.trials(after=key - 1, limit=1)[0].error:
                _log.warning("trial_failed", f"trial {trial_id} counts as failed: {cause}")

    def save(self, checkpoint_path: str) -> None:
        """The space and the metric are saved too: a restored Tuner does not give them again."""
        Path(checkpoint_path).write_bytes(cloudpickle.dumps(self.__getstate__()))

    def restore(self, checkpoint_path: str) -> None:
        """Carry on from the results. The designs to come differ from an unbroken run's."""
        self.__dict__.update(cloudpickle.loads(Path(checkpoint_path).read_bytes()))

    @property
    def _study(self) -> Study:
        self._live = self._live or self._start()
        return self._live[0]

    def _start(self) -> tuple[Study, dict[tuple[Any, ...], HostParameter]]:
        parameters = _parameters(self._config)
        problem = Problem(
            {_name(path): parameter.variable for path, parameter in parameters.items()},
            _objectives(self._metric, self._mode),
            self._constraints,
        )
        seed, made = self._seed, len(self._ended) + len(self._running)
        if seed is not None and made:
            seed = int(np.random.SeedSequence([seed, made]).generate_state(1)[0])
        budget = self._samples and max(self._samples - len(self._ended), 1)
        study = Study(
            problem, algorithm=self._algorithm, seed=seed, budget=budget, start=self._ended
        )
        return study, parameters

    def _history(self) -> list[Trial]:
        if self._live is None:
            return self._ended
        return [trial for trial in self._study.trials() if trial.state != "pending"]

    def _as_reported(self, trial: Trial) -> Trial:
        return replace(trial, design=_copied(self._to_config(trial.design), self._objects))

    def _to_config(self, design: Design) -> dict[str, Any]:
        assert self._live is not None
        config = _copied(self._config, {})
        for path, parameter in self._live[1].items():
            assign_value(config, path, parameter.to_host(design[_name(path)]))
        return dict(config)


def _objectives(metric: Any, mode: Any) -> dict[str, str]:
    metrics, modes = (item if isinstance(item, list) else [item] for item in (metric, mode))
    if not all(metrics) or len(modes) != len(metrics) or not set(modes) <= {"min", "max"}:
        raise InputError('give a metric, and a mode of "min" or "max", to TuneConfig')
    for name in metrics:
        if metrics.count(name) > 1:
            raise InputError(f"{name!r} is listed twice", place="metric")
    return {name: f"{way}imize" for name, way in zip(metrics, modes, strict=True)}


def _copied(config: Any, objects: Mapping[tuple[str, str], Any]) -> Any:
    """The containers are new, and the constants in them, which may be large, are shared."""
    if _is_placeholder(config):
        return objects.get(config, config)
    if type(config) in (list, tuple):
        return type(config)(_copied(item, objects) for item in config)
    if isinstance(config, dict):
        return {key: _copied(item, objects) for key, item in config.items()}
    return config


def _is_placeholder(value: Any) -> bool:
    return (
        type(value) is tuple
        and list(map(type, value)) == [str, str]
        and value[0] in _PLACEHOLDER_MARKS
    )


def _objects_in(suggested: Any, path: str, result: Mapping[str, Any]) -> dict[Any, Any]:
    """For each placeholder, what the trial was given. A flat `result` has keys such as config/a."""
    if _is_placeholder(suggested):
        return {suggested: result[path]} if path in result else {}
    if not isinstance(suggested, dict | list | tuple):
        return {}
    keys = suggested if isinstance(suggested, dict) else range(len(suggested))
    if path in result:  # lists, and all that is in them, are not flattened
        result = {f"{path}/{key}": result[path][key] for key in keys}
    found = (_objects_in(suggested[key], f"{path}/{key}", result) for key in keys)
    return {mark: value for part in found for mark, value in part.items()}


def _name(path: tuple[Any, ...]) -> str:
    return "/".join(map(str, path))


def _parameters(config: dict[str, Any]) -> dict[tuple[Any, ...], HostParameter]:
    _, domains, grids = parse_spec_vars(config)
    if grids:
        raise InputError("use tune.choice, not grid_search", place=_name(grids[0][0])).at(
            "param_space"
        )
    if not domains:
        raise InputError("param_space has nothing to search, such as tune.uniform(0, 1)")
    parameters = {}
    for path, domain in domains:
        with within("param_space"), within(_name(path)):
            parameters[path] = _parameter(domain)
    return parameters


def _parameter(domain: Any) -> HostParameter:
    if isinstance(domain, sample.Categorical):
        if any(parse_spec_vars({"": domain.categories})[1:]):
            raise InputError("a choice among further search spaces is not supported")
        return categorical(domain.categories)
    sampler, step = domain.get_sampler(), None
    if isinstance(sampler, sample.Quantized):
        step, sampler = sampler.q, sampler.sampler
    if not isinstance(sampler, sample.Uniform | sample.LogUniform):
        raise InputError("expected a choice, or a uniform or log-uniform range")
    low, high, log = domain.lower, domain.upper, isinstance(sampler, sample.LogUniform)
    if isinstance(domain, sample.Float):
        return stepped(low, high, step, log, float) if step else continuous(low, high, log)
    if step is None:
        return stepped(low, high - 1, 1, log, int)  # randint leaves out its upper end
    return stepped(math.ceil(low / step) * step, high // step * step, step, log, int)
