"""`cga check`: try a study file on one design, before a budget is spent on it."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from cga_service.inputs.definition import Definition
    from cga_service.model.problem import Design, Problem
    from cga_service.model.trial import Trial

_MOST_REJECTED = 1000


def command(
    study: Annotated[
        str, typer.Argument(metavar="[STUDY.toml | PROBLEM]", help="By default, study.toml.")
    ] = "study.toml",
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A variable's value. May be repeated."),
    ] = None,
    keep: Annotated[bool, typer.Option("--keep", help="Keep a command's trial folder.")] = False,
) -> None:
    """Validate a study file, simulate one design, and show what was read. Nothing is stored."""
    import time

    from cga_service.cli.terminal import cell, print_table
    from cga_service.inputs.definition import load_definition
    from cga_service.inputs.probe import probe_design
    from cga_service.model.errors import SimulatorError
    from cga_service.simulators.command import CommandSimulator

    definition = load_definition(study)
    problem, simulator, starts = definition.problem, definition.simulator, [*definition.starts()]
    design = probe_design(problem, starts, settings or ())
    counts = {"variable": problem.variables, "constraint": problem.constraints, "start": starts}
    sizes = [f"{len(c):,} {word}{'s' * (len(c) > 1)}" for word, c in counts.items() if c]
    goal = f"{problem.objectives[problem.objective]} {cell(problem.objective)}"
    print(f"{cell(definition.name)}: {goal}; {', '.join(sizes)}\n", flush=True)
    if keep and isinstance(simulator, CommandSimulator):
        simulator.spec = simulator.spec.model_copy(update={"keep": "all"})
    began = time.monotonic()
    trial = _simulate(definition, design, only_this=bool(settings))
    seconds = time.monotonic() - began
    if trial.design != design:
        print("The check rejected the first design, so another was taken.\n")
    print_table(("Variable", "Value"), [(name, str(item)) for name, item in trial.design.items()])
    if isinstance(simulator, CommandSimulator) and (unused := simulator.unused_variables()):
        print(f"Warning: no template or argument holds {cell(', '.join(unused))}.\n")
    if trial.state == "failed":
        raise SimulatorError(f"the design failed: {trial.error}")
    if trial.state == "rejected":
        raise SimulatorError(f"the check lets no design through: {trial.error}")
    _print_outputs(problem, trial)
    if isinstance(simulator, CommandSimulator) and simulator.last_folder:
        print(f"Its files are kept in {cell(simulator.last_folder)}")
    verdict = "feasible" if trial.feasible else "infeasible, which is no fault"
    print(f"The study works. This design took {seconds:.2g} s and is {verdict}.")


def _simulate(definition: "Definition", design: "Design", only_this: bool) -> "Trial":
    """A study in memory judges the outputs, just as one in a run would."""
    from cga_service.simulators.streams import stdout_to_stderr
    from cga_service.study.study import Study

    simulator = definition.simulator
    with stdout_to_stderr(), Study(definition.problem, budget=1, seed=0, start=[design]) as study:
        try:
            simulator.prepare()
            for _ in range(1 if only_this else _MOST_REJECTED):
                for outcome in simulator.run(study.ask(1)):
                    if outcome.kind == "lost":
                        study.fail(outcome.id, str(outcome.error))
                    elif (receipt := study.settle([outcome])[0]).status == "invalid":
                        study.fail(outcome.id, receipt.message)
                if study.finished:
                    break
        finally:
            simulator.close()
        trials = study.trials()
    return next((trial for trial in trials if trial.state in ("complete", "failed")), trials[0])


def _print_outputs(problem: "Problem", trial: "Trial") -> None:
    from cga_service.cli.terminal import cell, print_table

    rows = []
    for name in dict.fromkeys([*problem.outputs, *trial.outputs]):
        roles = [*filter(None, [problem.objectives.get(name), problem.constraints.get(name)])]
        value = cell(trial.outputs.get(name, "not computed"), 12)
        verdict = "violated" if trial.violations.get(name) else ""
        rows.append((name, f"{value:.60}", ", ".join(map(str, roles)) or "extra", verdict))
    print_table(("Output", "Read as", "Role", ""), rows)
