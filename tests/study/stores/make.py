"""Write the current format's fixture: `python -m tests.study.stores.make`.

Run it once, when the format's version is raised. A released fixture is never made again.
"""

import gzip
import json
import tempfile
from pathlib import Path

import cga_service as cga
from cga_service.study.storage.sqlite.file_format import FORMAT_VERSION
from tests.study.cases import BEAM, STEADY, beam, drive

KNOWN = {"width": 2.0, "ribs": 3, "gauge": 1, "alloy": "steel"}
OLD = KNOWN | {"ribs": 1}

with tempfile.TemporaryDirectory() as folder:
    store = Path(folder, "beam.cga")
    with cga.Study(
        BEAM,
        budget=60,
        seed=1,
        store=store,
        start=[(KNOWN, beam(KNOWN))],
        algorithm=STEADY,
        retries=1,
        model="first",
    ) as study:
        drive(study, lambda design: beam(design) | {"note": "é", "cells": 7}, until=20)
        failed, rejected, partial, _ = study.ask(4, worker="host/1", lease=60, request_id="r")
        study.fail(failed.id, "no licence", transient=True)
        for worker in ("host/2", "host/3"):
            study.fail(study.ask(worker=worker)[0].id, "no mesh")
        study.reject(rejected.id, "too thin")
        study.tell(partial.id, {"stress": 99.0, "frequency": 3.0})
        study.add([cga.Trial(0, "complete", OLD, beam(OLD), model="older", stale=True)])
        study.add([KNOWN | {"width": 3.0}])
    with cga.Study.open(store, keep_leases=True) as study:
        trials = [trial.to_dict() for trial in study.trials()]
    fields = (
        "id",
        "state",
        "design",
        "outputs",
        "objective",
        "violations",
        "feasible",
        "error",
        "attempts",
        "model",
        "stale",
    )
    trials = [{field: trial[field] for field in fields} for trial in trials]
    expected = {"best": study.best.id, "evaluations": study.evaluations, "trials": trials}
    target = Path(__file__).with_name(f"format-{FORMAT_VERSION}")
    with target.with_suffix(".cga.gz").open("xb") as file:
        file.write(gzip.compress(store.read_bytes(), mtime=0))
    target.with_suffix(".json").write_text(json.dumps(expected) + "\n")
