"""From a Dakota input file to the text of a study file."""

import tomllib
from pathlib import Path

from cga_service.inputs.dakota.draft import Draft
from cga_service.inputs.dakota.interface import convert_interface, is_external
from cga_service.inputs.dakota.linear import convert_linear
from cga_service.inputs.dakota.responses import convert_responses
from cga_service.inputs.dakota.syntax import Block, read_blocks, spelled_out
from cga_service.inputs.dakota.variables import convert_variables, is_linear
from cga_service.inputs.study_file import study_of_tables
from cga_service.inputs.text import read_commented
from cga_service.model.errors import InputError, within

_OPTIONS = {"max_function_evaluations": "budget", "seed": "seed"}
_DAKOTAS_BUDGET = 1000  # its default for max_function_evaluations


def convert(source: Path, target: Path) -> tuple[str, list[str]]:
    """The study file to write at `target`, which is known to load, and what it leaves out."""
    with within(source):
        blocks, draft = read_commented(source, read_blocks), Draft({"budget": _DAKOTAS_BUDGET})
        interfaces = blocks["interface"]
        interface = _chosen("interface", [*filter(is_external, interfaces)] or interfaces, draft)
        # Where there are several models, the one that runs this interface names its own blocks.
        name = _text(interface, "id_interface")
        model = next((m for m in blocks["model"] if _text(m, "interface_pointer") == name), [])

        def pointed_at(kind: str) -> Block:
            pointer = _text(model, f"{kind}_pointer")
            named = [block for block in blocks[kind] if pointer == _text(block, f"id_{kind}")]
            return _chosen(kind, named if pointer and named else blocks[kind], draft)

        columns = convert_variables(variables := pointed_at("variables"), draft)
        # Older files have their linear constraints under the method.
        linear = [
            key for block in (variables, *blocks["method"]) for key in block if is_linear(key)
        ]
        convert_linear(linear, columns, draft)
        convert_responses(pointed_at("responses"), draft, blocks["method"], source.parent)
        convert_interface(interface, draft, source, target.parent)
        _convert_the_rest(blocks, draft)
        text = draft.toml(source.name)
        study_of_tables(tomllib.loads(text), target)
    return text, draft.notes


def _chosen(kind: str, blocks: list[Block], draft: Draft) -> Block:
    if not blocks:
        raise InputError(f"there is no {kind} block")
    if len(blocks) > 1:
        draft.notes.append(f"{kind}: of {len(blocks)} blocks, only the last")
    return blocks[-1]


def _text(block: Block, word: str) -> str | None:
    return next((keyword.texts(1)[0] for keyword in block if keyword.word == word), None)


def _convert_the_rest(blocks: dict[str, list[Block]], draft: Draft) -> None:
    for kind in ("method", "model", "environment", "strategy"):
        others = []
        for keyword in (
            keyword for block in blocks[kind] for keyword in block if not is_linear(keyword)
        ):
            if kind == "method" and (option := spelled_out(keyword.word, _OPTIONS)):
                draft.top[_OPTIONS[option]] = int(min(max(keyword.numbers(1)[0], 0), 2**62))
            elif not keyword.word.startswith(("id_", "single")) and "_pointer" not in keyword.word:
                others.append(keyword)
        draft.leave_out(kind, others)
