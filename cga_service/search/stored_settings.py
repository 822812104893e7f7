"""Settings that an earlier release stored, beside the same choice as it resolves today.

A preset or a default may have been corrected since, or a part may have gained a parameter. None of
these makes it another algorithm: a study or a campaign carries on with the settings that it has.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from cga_service.model.errors import InputError
from cga_service.search.genetic.presets import FORMER_CROSSOVER, FORMER_PRESETS
from cga_service.search.genetic.strategies import STRATEGIES
from cga_service.search.settings import resolve, strategy_defaults

Values = dict[str, Any]
"""Each single value of some settings, under a path such as "mutation.polynomial.eta"."""


def corrections(stored: Mapping[str, Any], given: Mapping[str, Any]) -> list[str] | None:
    """In words, each corrected value of a preset or default where `given` differs from `stored`.

    `None` if they differ in anything else, and so are two different choices.
    """
    if stored == given:
        return []
    try:
        stored = resolve(stored)
    except InputError:  # a later release stored them
        return None
    if _values(with_corrections(stored, given)) != _values(given):
        return None
    if _crossover_was_corrected(stored, given):
        crossover = f"crossover is 'sbx', not {given['crossover'][0]['name']!r}"
        return [crossover, *_differences({**stored, "crossover": given["crossover"]}, given)]
    return _differences(stored, given)


def with_corrections(stored: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """`stored`, but with each setting of `given` that differs from it by corrections alone.

    What still differs is the user's change, and so the one that a refusal should name.
    """
    try:
        corrected = resolve(stored)
    except InputError:  # a later release stored them
        return dict(stored)
    if _crossover_was_corrected(corrected, given):
        corrected["crossover"] = given["crossover"]
    former, current = _preset_values(corrected.get("preset"))
    if name := corrected.get("strategy", {}).get("name"):
        for parameter, value in strategy_defaults(corrected.get("preset"), name).items():
            path, field = (
                f"strategy.{parameter}",
                STRATEGIES[name].Parameters.model_fields[parameter],
            )
            former[path], current[path] = field.default, value
    for key in corrected.keys() & given.keys():
        was, now = _values({key: corrected[key]}), _values({key: given[key]})
        pairs = {path: (was.get(path), now.get(path)) for path in was | now}
        if all(
            old == new or (old, new) == (former.get(path), current.get(path))
            for path, (old, new) in pairs.items()
        ):
            corrected[key] = given[key]
    return corrected


def kept_settings_warning(stored: Mapping[str, Any], corrected: list[str]) -> str:
    source = f"the preset {stored['preset']}" if "preset" in stored else "the default"
    return (
        f"keeps the settings that it was made with, which {source} no longer has: "
        f"{'; '.join(corrected)}"
    )


def _differences(stored: Mapping[str, Any], given: Mapping[str, Any]) -> list[str]:
    """Each value that differs, in words. A list of other operators is shown whole."""
    words = []
    for key, setting in stored.items():
        was, now = _values({key: setting}), _values({key: given[key]})
        if was.keys() != now.keys():
            was, now = {key: setting}, {key: given[key]}
        words += [f"{p} is {was[p]!r}, not {now[p]!r}" for p in was if was[p] != now[p]]
    return words


def _crossover_was_corrected(stored: Mapping[str, Any], given: Mapping[str, Any]) -> bool:
    """Whether `stored` has the released default, and `given` today's."""
    former, current = resolve({"crossover": FORMER_CROSSOVER}), resolve({"encoding": "real"})
    pair = stored.get("crossover"), given.get("crossover")
    return pair == (former["crossover"], current["crossover"])


def _preset_values(preset: str | None) -> tuple[Values, Values]:
    """The preset's values before its correction, and now. Nothing, if it had none."""
    if preset not in FORMER_PRESETS:
        return {}, {}
    return _values(resolve({"preset": preset, **FORMER_PRESETS[preset]})), _values(resolve(preset))


def _values(settings: Mapping[str, Any]) -> Values:
    return dict(_paths(settings))


def _paths(settings: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from ((f"{key}.{name}", item) for name, item in value.items())
        elif isinstance(value, list):  # of operators, whose order matters to a seeded run
            names = [table["name"] for table in value]
            yield key, names
            for place, table in enumerate(value):
                label = table["name"] + "'" * names[:place].count(table["name"])
                yield from ((f"{key}.{label}.{name}", item) for name, item in table.items())
        else:
            yield key, value
