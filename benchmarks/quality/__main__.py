"""The quality gate: run `auto` on a broad corpus, and compare it with the committed results.

The exit status is 0 if it passes, 1 if it fails, and 2 if it cannot tell. See docs/quality.md.
"""

import argparse
import fnmatch
import hashlib
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

import cga_service as cga
from benchmarks.quality import plan, report, results, runner, split
from benchmarks.quality.comparison import paired
from benchmarks.quality.corpus.suites import SUITES
from benchmarks.quality.results import GateError, Run

_HERE = Path(__file__).parent
_SCRATCH = _HERE.parents[1] / "build" / "quality"
_SECONDS = 20  # for one design, after which a run has hung
_INTERRUPTED = 130


def _positive(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 up, not {text!r}")
    return int(text)


def _parse(words: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.quality", description=__doc__)
    add = parser.add_argument
    add(
        "suites",
        nargs="*",
        metavar="SUITE",
        help=f"a name, or a pattern with *: {', '.join(SUITES)}",
    )
    add("--form", choices=[plan.SHORT, plan.FULL], default=plan.SHORT)
    add("--tuning", action="store_true", help="only the problems for tuning")
    add("--cases", metavar="TEXT", help="only the cases for tuning whose names hold this text")
    add("--seeds", type=_positive, help="runs of each case, in place of the form's")
    add("--reseed", type=_positive, default=0, metavar="N", help="use the Nth other set of seeds")
    add("--processes", type=_positive, default=os.cpu_count())
    add("--timeout", type=_positive, default=_SECONDS, help="CPU seconds for one design")
    add("--out", type=Path, metavar="FILE", help="keep the runs here, and resume from it")
    add("--against", type=Path, metavar="FILE", help="in place of the committed results")
    add("--compare", type=Path, nargs=2, metavar=("OLD", "NEW"), help="run nothing")
    add(
        "--details", type=_positive, metavar="N", help="list the N cases for tuning that moved most"
    )
    given = parser.parse_args(words)
    for pattern in given.suites:
        if not fnmatch.filter(SUITES, pattern):
            parser.error(f"no suite is called {pattern!r}; there are {', '.join(SUITES)}")
    patterns = given.suites or ["*"]
    given.suites = [name for name in SUITES if any(fnmatch.fnmatch(name, p) for p in patterns)]
    return given


def _is_wanted(run: Run, given: argparse.Namespace) -> bool:
    if (given.tuning or given.cases) and run.side != split.TUNING:
        return False
    is_early = not given.seeds or run.repeat < given.seeds
    return is_early and run.suite in given.suites and (given.cases or "") in run.case


def _code() -> str:
    """A digest of the product and of the problems, so that no run of other code is resumed."""
    digest = hashlib.sha256()
    for folder in (Path(cga.__file__).parent, _HERE.parents[1] / "problems", _HERE.parent):
        for path in sorted([*folder.rglob("*.py"), *folder.rglob("*.json")]):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:10]


def _run(given: argparse.Namespace) -> list[Run]:
    origin = f"{given.form}-{_code()}-{given.reseed}"
    runner.load_product()
    path, runs, wanted = given.out or _SCRATCH / f"{origin}.csv", {}, []
    if path.exists():
        found, kept = results.read(path)
        if found != origin:
            raise GateError(f"{path} holds runs of other code, seeds or form: name a new file")
        runs = {run.key: run for run in kept}
    results.write(path, origin, runs.values())
    print(f"Runs go to {path}, which holds {len(runs)} already.", file=sys.stderr)

    def jobs() -> Iterator[plan.Job]:
        for suite in given.suites:
            print(suite, end=" ", file=sys.stderr, flush=True)
            for job in plan.jobs(suite, given.form, given.seeds, given.reseed):
                if _is_wanted(job.run, given):
                    wanted.append(job.run.key)
                    if job.run.key not in runs:
                        yield job

    for run in runner.run_all(jobs(), given.processes, given.timeout):
        runs[run.key] = run
        results.append(path, [run])
    results.write(path, origin, runs.values())
    print(f"\nThat took {sum(os.times()[:4]):.0f} s of processor time.\n", file=sys.stderr)
    return [runs[key] for key in wanted]


def _gate(given: argparse.Namespace) -> bool:
    committed = _HERE / "results" / f"{given.form}.csv"
    baseline, other = given.compare or (given.against or committed, None)
    # A file that was named is read first, so that a slip in its name costs no runs.
    old = results.read(baseline)[1] if baseline != committed or other else None
    new = results.read(other)[1] if other else _run(given)
    old = results.read(baseline)[1] if old is None else old
    old, new = ([run for run in runs if _is_wanted(run, given)] for runs in (old, new))
    if not (pairs := paired(old, new)):
        raise GateError(f"none of the {len(new)} runs that were chosen has its like in {baseline}")
    if len(pairs) < max(len(old), len(new)):
        print(f"Only {len(pairs)} of {len(old)} old and {len(new)} new runs make pairs.\n")
    if given.details:
        report.print_cases(pairs, given.details)
    return report.print_report(pairs)


def main(words: Sequence[str] | None = None) -> int:
    try:
        return 0 if _gate(_parse(words)) else 1
    except (GateError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
    except ModuleNotFoundError as error:
        print(f"error: {error}: pip install -e '.[benchmarks]'", file=sys.stderr)
    except KeyboardInterrupt:
        print("\nInterrupted. The same command resumes.", file=sys.stderr)
        return _INTERRUPTED
    return 2


if __name__ == "__main__":
    sys.exit(main())
