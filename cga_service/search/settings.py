"""From what a user writes as `algorithm` to an algorithm."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, get_args

import pydantic

from cga_service.model.errors import InputError
from cga_service.model.spec import Spec, is_number, unknown
from cga_service.search.base import Algorithm, Task
from cga_service.search.genetic.engines.generational import Generational
from cga_service.search.genetic.engines.steady_state import SteadyState
from cga_service.search.genetic.niching import NICHINGS
from cga_service.search.genetic.operators.crossover import CROSSOVERS
from cga_service.search.genetic.operators.encoding import ENCODINGS
from cga_service.search.genetic.operators.mutation import MUTATIONS
from cga_service.search.genetic.operators.selection import SELECTIONS
from cga_service.search.genetic.parts import Few, Table, parameters, spell_out
from cga_service.search.genetic.presets import (
    FORMER_CROSSOVER,
    FORMER_PRESETS,
    PRESETS,
    STRATEGY_DEFAULTS,
)
from cga_service.search.genetic.strategies import STRATEGIES

__all__ = ["PLAIN_ALGORITHMS", "PRESETS", "STRATEGIES", "Settings", "create", "describe", "resolve"]

Part = Annotated[str | Mapping[str, Any] | None, pydantic.SkipValidation]
Parts = Annotated[Part | Sequence[str | Mapping[str, Any]], pydantic.SkipValidation]
PLAIN_ALGORITHMS = ("auto", "sample")
"""Those that have no settings. Each name serves as a preset's and as an engine's."""
_LARGEST = 100_000
# auto keeps a slope for each variable in each output, and solves dense programs in the variables.
_MOST_VARIABLES, _MOST_SLOPES = 2000, 4_000_000


class Settings(Spec):
    """A genetic algorithm. What is left out comes from `preset`, or else from the defaults.

    A part is a name, such as `"sbx"`, or a table of its name and parameters, such as
    `{"name": "sbx", "eta": 2}`. docs/algorithms.md lists them.
    """

    preset: str | None = None
    engine: Literal["steady-state", "generational", "auto", "sample"] | None = None
    strategy: Part = None
    population: int | str | None = None
    """A number, or so many per variable as in "10n", or "auto"."""
    elite: int | Literal["all"] | None = None
    """Generational: how many of the best parents compete with their children for a place."""
    brood: Few | None = None
    """Steady-state: the fewest designs that are bred at a time."""
    encoding: Part = None
    selection: Part = None
    mating: Literal["random", "nearest"] | None = None
    crossover: Parts = None
    mutation: Parts = None
    variation: Literal["chain", "single"] | None = None
    """Whether a child comes of a crossover and then a mutation, or of one operator."""
    niching: Part = None
    cull: Literal["clones", "siblings", "none"] | None = None
    """Of equal designs, or of one mating's children, keep only the best."""
    sampling: Literal["latin", "uniform"] | None = None
    normalize: pydantic.StrictBool | None = None
    """Measure violations and penalties against their typical sizes, not in their own units."""
    repeats: pydantic.StrictBool | None = None
    """Simulate a known design again, unless the study says otherwise."""

    @pydantic.field_validator("engine", "mating", "variation", "cull", "sampling", mode="before")
    @classmethod
    def _word(cls, word: Any, info: pydantic.ValidationInfo) -> Any:
        words = get_args(get_args(cls.model_fields[str(info.field_name)].annotation)[0])
        if word is not None and word not in words:
            raise ValueError(unknown("name", word, words))
        return word

    @pydantic.field_validator("population", mode="plain")
    @classmethod
    def _population(cls, size: Any) -> Any:
        if size is None or (isinstance(size, str) and re.fullmatch(r"auto|[1-9][0-9]{0,2}n", size)):
            return size
        return _within(size, 2, '"auto", or so many per variable as in "10n"')

    @pydantic.field_validator("elite", mode="plain")
    @classmethod
    def _elite(cls, count: Any) -> Any:
        return count if count in (None, "all") else _within(count, 0, 'or "all"')

    @pydantic.model_validator(mode="after")
    def _consistent(self) -> "Settings":
        _spell_out(self)
        return self


_DEFAULTS: dict[str, Any] = {
    "engine": "steady-state",
    "strategy": "feasibility-rules",
    "population": "auto",
    "elite": "all",
    "brood": 8,
    "encoding": "real",
    "selection": "tournament",
    "mating": "random",
    "crossover": "differential",
    "mutation": "bga",
    "variation": "chain",
    "niching": "none",
    "cull": "clones",
    "sampling": "latin",
    "normalize": True,
    "repeats": False,
}
_BINARY_DEFAULTS = {"crossover": "two-point", "mutation": "bit-flip"}
_PARTS: dict[str, Mapping[str, type[Spec]]] = {
    "encoding": ENCODINGS,
    "selection": SELECTIONS,
    "niching": NICHINGS,
}


def resolve(spec: str | Mapping[str, Any] | Settings | None) -> dict[str, Any]:
    """Check an algorithm's name or settings, and spell out every default.

    The result is plain JSON and resolves to itself, so a stored study never depends on defaults.
    """
    if spec is None:
        spec = "auto"
    if isinstance(spec, str):
        if spec not in (names := [*PLAIN_ALGORITHMS, *PRESETS, *STRATEGIES]):
            raise InputError(unknown("algorithm", spec, names))
        spec = {"strategy" if spec in STRATEGIES else "preset": spec}
    if not isinstance(spec, Mapping | Settings):
        raise InputError(f"algorithm: expected a name or a table of settings, not {spec!r}")
    try:
        return _spell_out(spec if isinstance(spec, Settings) else Settings.parse(spec))
    except InputError as error:
        raise error.at("algorithm") from None


def create(settings: dict[str, Any], task: Task, seed: int) -> Algorithm:
    """Build the algorithm that resolved settings describe."""
    if settings["engine"] == "auto" and (
        task.n > _MOST_VARIABLES or task.n * task.m > _MOST_SLOPES
    ):
        raise InputError(
            f"auto takes at most {_MOST_VARIABLES:,} variables, and at most {_MOST_SLOPES:,} "
            f"variables times constraints, but this problem has {task.n:,} and {task.m:,}",
            place="algorithm",
            remedy='use a genetic algorithm, such as "feasibility-rules"',
        )
    if settings["engine"] == "auto":
        from cga_service.search.auto.algorithm import Auto

        return Auto(task, seed)
    if settings["engine"] == "sample":
        from cga_service.search.sample import Sample  # scipy.stats is slow to load

        _check_noise(Sample, settings, task)
        return Sample(task, seed)
    engine = Generational if settings["engine"] == "generational" else SteadyState
    _check_noise(engine, settings, task)
    return engine(settings, task, seed)


def _check_noise(kind: type[Algorithm], settings: Mapping[str, Any], task: Task) -> None:
    if task.noisy and not kind.supports_noise:
        raise InputError(
            f"{describe(settings)} does not support noisy studies",
            place="algorithm",
            remedy="use auto, or leave noisy out",
        )


def schedule_warning(settings: Mapping[str, Any]) -> str | None:
    """What to tell the user of a study that has these resolved settings and no budget."""
    if settings["engine"] in PLAIN_ALGORITHMS:
        return None
    strategy = settings["strategy"]["name"]
    parts = [f"the strategy {strategy}"] if STRATEGIES[strategy].follows_budget else []
    for table in settings["mutation"]:
        if MUTATIONS[table["name"]].parse(parameters(table)).follows_budget:
            parts.append(f"the mutation {table['name']}")
    if not parts:
        return None
    return (
        f"the study has no budget, which sets the schedule of {' and '.join(parts)}, so a short "
        "run ends far from the optimum: give a budget, or choose an algorithm with no schedule"
    )


def describe(settings: Mapping[str, Any]) -> str:
    """A few words for resolved settings, such as "apm, steady-state"."""
    if settings["engine"] in PLAIN_ALGORITHMS:
        return str(settings["engine"])
    words = f"{settings['strategy']['name']}, {settings['engine']}"
    return f"{settings['preset']} ({words})" if "preset" in settings else words


def _spell_out(settings: Settings) -> dict[str, Any]:
    given = {key: value for key, value in vars(settings).items() if value is not None}
    preset = given.pop("preset", None)
    if preset is not None and preset not in (names := [*PLAIN_ALGORITHMS, *PRESETS]):
        raise InputError(unknown("preset", preset, names))
    plain = next((name for name in PLAIN_ALGORITHMS if name in (preset, settings.engine)), None)
    if plain or (preset is None and given.keys() <= {"repeats"}):
        plain = plain or "auto"
        for key, value in vars(settings).items():
            if value is not None and key != "repeats" and (key not in _CHOOSERS or value != plain):
                raise InputError(f"{key} does not go with {plain}, which has no settings")
        return {"engine": plain, "repeats": bool(settings.repeats)}

    base = _DEFAULTS | PRESETS.get(preset, {})
    full = ({} if preset is None else {"preset": preset}) | base | given
    other = "brood" if full["engine"] == "generational" else "elite"
    if other in given:
        raise InputError(f"{other} does not go with the {full['engine']} engine")
    del full[other]
    if given.keys() >= full.keys() - {"preset"}:
        full["strategy"] = _as_released(preset, full["strategy"])
    else:
        full["strategy"] = _with_defaults(preset, full["strategy"])
    strategies = {name: kind.Parameters for name, kind in STRATEGIES.items()}
    for key, kinds in (_PARTS | {"strategy": strategies}).items():
        full[key] = spell_out(key, full[key], kinds, base[key])
    if NICHINGS[full["niching"]["name"]].crowds and "selection" not in given:
        full["selection"] = {"name": "random"}
    for key in ("crossover", "mutation"):
        full[key] = _operators(key, given.get(key), base[key], full)
    if not full["crossover"] and not full["mutation"]:
        raise InputError("with no crossover and no mutation, no new design can be made")
    return full


_CHOOSERS = ("preset", "engine")


def strategy_defaults(preset: str | None, name: str) -> dict[str, Any]:
    """A strategy's `STRATEGY_DEFAULTS`, unless it is the preset's own."""
    own = PRESETS.get(preset or "", {}).get("strategy")
    is_own = name == (own["name"] if isinstance(own, Mapping) else own)
    return {} if is_own else STRATEGY_DEFAULTS.get(name, {})


def _with_defaults(preset: str | None, strategy: Any) -> Any:
    table = {"name": strategy} if isinstance(strategy, str) else strategy
    if isinstance(table, Mapping) and isinstance(name := table.get("name"), str):
        return {**strategy_defaults(preset, name), **table}
    return strategy


def _as_released(preset: str | None, strategy: Any) -> Any:
    """The strategy of settings that are spelled out in full, as a store or a client holds them.

    A parameter that it lacks was added later, and takes the value that does as its release did.
    """
    former = FORMER_PRESETS.get(preset or "", {}).get("strategy")
    if former and isinstance(strategy, Mapping) and strategy.get("name") == former["name"]:
        return {**former, **strategy}
    return strategy


def _operators(key: str, given: Any, base: Any, full: Mapping[str, Any]) -> list[Table]:
    encoding = full["encoding"]["name"]
    kinds: Mapping[str, Any] = CROSSOVERS if key == "crossover" else MUTATIONS
    binary = ENCODINGS[encoding].binary
    suitable = [name for name, kind in kinds.items() if kind.binary in (binary, None)]
    usual = [spell_out(key, item, kinds) for item in _listed(base)]
    if any(table["name"] not in suitable for table in usual):
        usual = [spell_out(key, (_BINARY_DEFAULTS if binary else _DEFAULTS)[key], kinds)]
    is_default = [table["name"] for table in usual] == [_DEFAULTS["crossover"]]
    # A table with no name, or with that of SBX, keeps the meaning that it was released with.
    if is_default and (given is not None or _needs_pairs(full)):
        usual = [spell_out(key, FORMER_CROSSOVER, kinds)]
    if given is None:
        return usual
    tables = [spell_out(key, item, kinds, _namesake(item, usual)) for item in _listed(given)]
    for table in tables:
        if table["name"] not in suitable:
            raise InputError(
                f"{key} {table['name']!r} does not work on the {encoding} encoding;"
                f" these do: {', '.join(suitable)}"
            )
    return tables


def _needs_pairs(full: Mapping[str, Any]) -> bool:
    """Whether a setting is about two parents and their two children."""
    crowding = full["niching"]["name"] == "deterministic-crowding"
    return bool(crowding or full["mating"] == "nearest" or full["cull"] == "siblings")


def _namesake(item: Any, usual: list[Table]) -> Table | None:
    """The operator that `item` adjusts: the first with its name, or the first if all share one."""
    name = item.get("name") if isinstance(item, Mapping) else item
    only = usual[0] if len({table["name"] for table in usual}) == 1 else None
    return next((table for table in usual if table["name"] == name), only)


def _listed(operators: Any) -> list[Any]:
    if isinstance(operators, list | tuple):
        return list(operators)
    return [] if isinstance(operators, str) and operators == "none" else [operators]


def _within(value: Any, least: int, otherwise: str) -> int:
    if not is_number(value) or not least <= value <= _LARGEST or value % 1:
        expected = f"a whole number from {least} to {_LARGEST}, {otherwise}"
        raise ValueError(f"expected {expected}, not {value!r}")
    return int(value)
