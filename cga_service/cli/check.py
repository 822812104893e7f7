"""`cga check`: try a study file on one design, before a budget is spent on it."""

import os
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from collections.abc import Mapping

    from cga_service.inputs.study_file import LoadedStudy
    from cga_service.model.problem import Problem
    from cga_service.model.trial import Trial
    from cga_service.simulators.parsing.readings import Reading

_FILES_SHOWN = 20
_ROWS_SHOWN = 3


def command(
    study: Annotated[
        str, typer.Argument(metavar="[STUDY.toml | PROBLEM]", help="By default, study.toml.")
    ] = "study.toml",
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A variable's value. May be repeated."),
    ] = None,
    keep: Annotated[bool, typer.Option("--keep", help="Keep a command's trial folder.")] = False,
    thorough: Annotated[
        bool,
        typer.Option(
            "--thorough",
            help="Also try both ends of each range, and repeat one design. Report what does not "
            "respond or does not repeat.",
        ),
    ] = False,
) -> None:
    """Validate a study file, simulate one design, and show what was read. Nothing is stored."""
    from cga_service.cli.simulate import simulate_designs
    from cga_service.cli.summary import print_design
    from cga_service.cli.terminal import cell
    from cga_service.inputs.check_design import probe_design
    from cga_service.inputs.study_file import load_study
    from cga_service.model.errors import SimulatorError
    from cga_service.model.trial import failure_cause
    from cga_service.simulators.command.simulator import CommandSimulator

    loaded = load_study(study)
    problem, simulator, starts = loaded.description.problem, loaded.simulator, [*loaded.starts()]
    design = probe_design(problem, starts, settings or ())
    counts = {
        "variable": len(problem.variables),
        "constraint": len(problem.constraints),
        "rule": len(problem.rules),
        "derived value": len(problem.derived),
        "data array": len(problem.data),
        "starting design": len(starts),
    }
    sizes = [f"{n:,} {word}{'s' * (n > 1)}" for word, n in counts.items() if n]
    goal = ", ".join(f"{way} {cell(name)}" for name, way in problem.objectives.items())
    print(f"{cell(loaded.description.name)}: {goal}; {', '.join(sizes)}\n", flush=True)
    if keep and isinstance(simulator, CommandSimulator):
        simulator.spec = simulator.spec.model_copy(update={"keep": "all"})
    trials = simulate_designs(loaded, [design], only_this=bool(settings))
    trial = next((trial for trial in trials if trial.state in ("complete", "failed")), trials[0])
    if trial.design != design:
        print("The check rejected the first design, so another was taken.\n")
    print_design(problem, trial.design)
    if isinstance(simulator, CommandSimulator) and (unused := simulator.unused_variables()):
        print(f"Warning: no template or argument holds {cell(', '.join(unused))}.\n")
    if trial.state == "failed":
        cause = failure_cause(trial)
        raise SimulatorError(f"the design failed: {cause}")
    if trial.state == "rejected":
        raise SimulatorError(f"the check rejected every design that was tried: {trial.error}")
    _print_outputs(problem, trial)
    faults = problem.with_derived(problem.codes(trial.design), trial.outputs)[1]
    for fault in dict.fromkeys(faults.values()):
        print(f"Warning: {cell(fault)}\n")
    readings = simulator.last_readings if isinstance(simulator, CommandSimulator) else {}
    _print_sources(readings)
    _print_passed_over(readings)
    _print_model_files(loaded)
    if isinstance(simulator, CommandSimulator) and simulator.last_folder:
        print(f"Its files are kept in {cell(simulator.last_folder)}")
    found = _prove(loaded, trial, readings) if thorough else 0
    seconds = (trial.ended or 0) - (trial.started or 0)
    verdict = "feasible" if trial.feasible else "infeasible, which is no fault"
    lead = f"The study runs, with {found} to look into" if found else "The study works"
    print(f"{lead}. This design took {seconds:.2f} s and is {verdict}.")


def _prove(loaded: "LoadedStudy", base: "Trial", readings: "Mapping[str, Reading]") -> int:
    """Try the ends of the ranges and a repeat, and say how many findings there are."""
    from cga_service.cli.simulate import simulate_designs
    from cga_service.cli.terminal import cell, print_table
    from cga_service.inputs import thorough_check

    problem = loaded.description.problem
    ends = thorough_check.end_designs(problem, base.design)
    print(f"Simulating {len(ends) + 1} more: each end of each range, and that design again.\n")
    # The repeat comes second, so that its id and its seed differ from the first run's.
    designs = [design for _, design in ends]
    designs.insert(1, base.design)
    trials = [trial for trial in simulate_designs(loaded, designs) if trial.design in designs]
    again = next((trial for trial in trials if trial.design == base.design), base)
    tried = [(name, trial) for trial in trials for name, design in ends if trial.design == design]
    printed = {name: reading.printed for name, reading in readings.items()}
    digits = thorough_check.digits(problem, [base, *trials], printed)
    print_table(("Output", "Digits"), digits.items())
    found = list(thorough_check.findings(problem, base, again, tried, digits))
    clean = "Every variable moves an output, every output moves, and the repeat is the same."
    print("\n".join(f"Warning: {cell(text)}" for text in found) or clean, end="\n\n")
    return len(found)


def _print_model_files(loaded: "LoadedStudy") -> None:
    """Only a person can tell that one is missing."""
    from cga_service.cli.terminal import cell

    if not loaded.file:
        return
    names = [os.path.relpath(path, loaded.file.parent) for path in loaded.model_files()]
    shown = [cell(name) for name in names[:_FILES_SHOWN]] or ["no file"]
    shown += [f"and {len(names) - _FILES_SHOWN:,} more"] * (len(names) > _FILES_SHOWN)
    print(f"Results are tested again after an edit to: {', '.join(shown)}\n")


def _print_outputs(problem: "Problem", trial: "Trial") -> None:
    from cga_service.cli.terminal import cell, print_table
    from cga_service.study.explaining.amounts import heading

    rows = []
    for name in dict.fromkeys([*problem.outputs, *trial.outputs]):
        roles: list[object] = [
            *filter(None, [problem.objectives.get(name), problem.constraints.get(name)])
        ]
        roles += ["derived"] * (name in problem.derived or name in problem.derivations)
        value = cell(told := trial.outputs.get(name, "not computed"), 12)
        if isinstance(told, list) and (name in problem.array_inputs or name in problem.derived):
            value = f"{len(told):,} rows: {', '.join(cell(row, 6) for row in told[:_ROWS_SHOWN])}"
            value += ", ..." * (len(told) > _ROWS_SHOWN)
        verdict = "violated" if trial.violations.get(name) else ""
        rows.append(
            (heading(problem, name), f"{value:.60}", ", ".join(map(str, roles)) or "extra", verdict)
        )
    print_table(("Output", "Read as", "Role", ""), rows)


def _print_sources(readings: "Mapping[str, Reading]") -> None:
    """The line that each output came from. Only a person can tell that it is the right one."""
    from cga_service.cli.terminal import print_table

    rows = []
    for name, reading in readings.items():
        if reading.line is None:
            continue
        (number, text), others = reading.line, reading.matches - 1
        taken = f"{reading.how} of {reading.matches:,}" if others else "the only match"
        if reading.how in ("first", "last") and others:
            taken = f"{reading.how}; {others:,} other{'s' * (others > 1)} matched"
        place = f"{reading.file}, line {number}" if number else reading.file
        rows.append((name, place, taken, " ".join(text.split())))
    if rows:
        print_table(("Output", "From", "Taken", "Text"), rows)


def _print_passed_over(readings: "Mapping[str, Reading]") -> None:
    """The lines of a table that gave no value. Only a person can tell that none is a row."""
    from cga_service.cli.terminal import print_table

    rows: list[tuple[object, ...]] = []
    for name, reading in readings.items():
        if not (passed := reading.passed):
            continue
        for kind, count in passed.counts.items():
            lead: tuple[str, str] = (name, f"{kind}: {count:,} line{'s' * (count > 1)}")
            for number, text in passed.examples[kind].values():
                rows.append((*lead, number, " ".join(text.split())))
                lead = ("", "")
    if rows:
        print_table(("Output", "Passed over", "Line", "Text"), rows)
