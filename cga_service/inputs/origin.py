"""Noticing that a store is another study file's, which only happens to have the same name."""

import os

from cga_service.model.errors import ConflictError
from cga_service.study.description import StudyDescription
from cga_service.study.reader import ReadOnlyStudy
from cga_service.study.storage.locations import StoreLocation


def check_origin(description: StudyDescription, location: StoreLocation) -> None:
    """Refuse to make the results of another file that still exists stale."""
    if not ((new := description.origin) and location.exists()):
        return
    with ReadOnlyStudy(location) as study:
        old = study.description.origin
        if study.problem.difference(description.problem):  # opening it will name the difference
            return
        if old is None or old["digest"] == new["digest"] or not study.status().complete:
            return
    if old["file"] != new["file"] and os.path.isfile(old["file"]):
        raise ConflictError(
            f"holds the results of {old['file']}, which has another simulator",
            place=location,
            remedy="give this study file a name of its own, or use --store",
        )
