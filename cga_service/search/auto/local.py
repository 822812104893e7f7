"""One local search: when to step, when to probe, and when to stop."""

from typing import Literal, TypedDict

import numpy as np

from cga_service.search.auto.archive import SAME, failed
from cga_service.search.auto.ground import Ground
from cga_service.search.auto.model import Model
from cga_service.search.auto.region import Forecast, Region
from cga_service.search.auto.wall import Wall
from cga_service.search.base import Bools, Floats
from cga_service.search.state import Stateful

_SMALLEST = 1e-10
_FINE = 1e-4  # a radius at which a sound model that promises nothing is believed
_PROBE = 0.3  # of the radius
_SOUND = 1.0  # the doubt in a slope that a radius allows, in radii
_REPAIRED = 0.3  # the share of the variables to probe after a poor step, at most
_HOPE = 10.0  # how many times its next step's promise a search may yet gain
_PATIENCE = 6  # evaluations for each variable, between two looks at the progress
_SLIGHT = 1e-4  # of the objective: a gain that is not worth more failed designs
_MERGED = 0.3  # of its length: a step that ends this near the best design is not needed
_AGAIN = 0.2  # results for each variable that justify another step while one is out


class _Job(TypedDict):
    kind: Literal["start", "step", "probe", "spare"]
    z: Floats
    number: int
    forecast: Forecast | None


class Local(Stateful):
    """It steps whenever its model allows, and probes only the slopes that are in doubt.

    While a step is out, spare workers probe beside it, so that the next model is ready early.
    """

    fixed = ("_ground",)

    def __init__(self, ground: Ground, z: Floats, radius: float) -> None:
        self._ground, self.region = ground, Region(ground, z, radius)
        self.name = self.sponsor = 0
        """The sponsor is the kind of search whose share pays for this one."""
        self.leaping = False
        """Its first move is to the best levels not yet tried, however poor they look."""
        self.ended = False
        self.spent = 0
        self.record = np.inf
        """Its best feasible objective."""
        self.queue: list[Floats] = []
        self.pending: dict[str, _Job] = {}
        self._suspect = self._checked = self._crept = False
        self._news, self._judged, self._spares = 1, 0, 0
        self._mark = [0.0, np.inf, np.inf]

    @property
    def troubled(self) -> bool:
        """Whether it ended after a long series of poor steps, as it does at a kink."""
        region = self.region
        long = self.spent > 60 + 6 * len(region.z)
        return long and region.trouble > 0.5 and (self._crept or region.ratio < 0.1)

    def start_with(self, y: Floats) -> None:
        """Take the outputs of the centre."""
        self.region.y, self.ended = y, bool(failed(y))
        self._note_record(y)

    def propose(self, ticket: int) -> Floats | None:
        """The next position, or nothing if the search has ended or must wait."""
        job = None
        leads = [job for job in self.pending.values() if job["kind"] in ("start", "step")]
        if failed(self.region.y):
            job = None if leads else self._job("start", self.region.z)
        elif not self.queue and self._ready(leads):
            self._news = 0
            try:
                job = self._plan(bool(leads))
            except np.linalg.LinAlgError:
                self.ended = True
        if self.ended:
            return None
        if job:
            self._spares = 0
        elif not (
            job := self._job("probe", self.queue.pop(0)) if self.queue else self._spare(leads)
        ):
            return None
        self.spent += 1
        self.pending[str(ticket)] = job
        return job["z"]

    def observe(self, ticket: int, z: Floats, y: Floats) -> None:
        job = self.pending.pop(str(ticket))
        self._news += 1
        self._note_record(y)
        if job["kind"] == "start":
            self.region.z = z
            self.start_with(y)
        elif not failed(self.region.y):
            self.region.note_failure(bool(failed(y)))
            if failed(y):
                return
            if job["forecast"] and job["number"] > self._judged:
                self._judged, self._suspect = job["number"], self.region.judge(job["forecast"], y)
            self.region.consider(z, y)

    def forget(self, ticket: int) -> None:
        """Stop waiting for a result."""
        self._news += 1
        self.ended |= self.pending.pop(str(ticket))["kind"] == "start"

    def _note_record(self, y: Floats) -> None:
        if y[0] < self.record and not self._ground.archive.violations(y).any():
            self.record = float(y[0])

    def _job(
        self,
        kind: Literal["start", "step", "probe", "spare"],
        z: Floats,
        forecast: Forecast | None = None,
    ) -> _Job:
        return _Job(kind=kind, z=z, number=self.spent + 1, forecast=forecast)

    def _ready(self, leads: list[_Job]) -> bool:
        """Whether enough has been learnt to plan again. A slow step is not waited for."""
        n = len(self.region.z)
        if not self.pending or not self._news:
            return not self.pending
        if leads:
            return self._news > _AGAIN * n or leads[-1]["number"] < self._judged
        return sum(job["kind"] == "probe" for job in self.pending.values()) <= 0.15 * n

    def _plan(self, stepping: bool) -> _Job | None:
        """Give a step, or fill the queue with probes, or end."""
        region = self.region
        if self._stalled():
            self.ended = self._crept = True
            return None
        model = region.fit()
        while region.radius > max(_SMALLEST, 0.3 * region.noise):
            struck = region.roams and region.strikes >= 3 + len(region.z) // 3
            if struck and not region.coarse:
                self._hold_levels()
            left, right, reach = region.box()
            if not (free := right > left).any():
                break
            blind = _blind(model.doubt, free, _SOUND * np.maximum(reach, 2 * region.blur))
            self._queue_probes(model, free, blind)
            if self.queue:
                return None
            z, forecast = region.step(model, self._barred, sound=not blind)
            if self.leaping:
                return self._leap(z)
            if forecast and not self._known(z):
                self._checked, self.ended = False, self._outdone(z, forecast)
                return self._job("step", z, forecast)
            if stepping:
                return None
            if not self._look_closer(bool(blind)):
                break
        self.ended = True
        return None

    def _look_closer(self, blind: bool) -> bool:
        """The model promises nothing. Prepare to test that, if there is still a reason to."""
        region = self.region
        if region.roams:
            if not blind and region.coarse:
                region.radius *= 0.1
            elif self._checked or not blind:
                self._hold_levels()
                return True
        else:
            beaten = self.record > self._ground.best
            if blind and (self._checked or (beaten and region.ratio > 0.5)):
                return False
            if not blind and (beaten or region.radius < max(_FINE, region.blur)):
                return False
            region.radius = max(0.01 * region.radius, min(region.radius, 0.5 * region.blur))
        self._suspect = self._checked = True
        return True

    def _hold_levels(self) -> None:
        self.region.roams, self.region.strikes, self._checked = False, 0, False

    def _leap(self, z: Floats) -> _Job | None:
        self.leaping, self.ended = False, self._ground.was_tried(z) or self._known(z)
        self._ground.note_tried(z)
        self._hold_levels()
        self.region.z, self.region.y = z, np.full_like(self.region.y, np.nan)
        return self._job("start", z)

    def _outdone(self, z: Floats, forecast: Forecast) -> bool:
        """Whether it is stuck short of the limits, or heads for nothing better than the best."""
        region, best = self.region, self._ground.best
        if forecast["restoring"]:
            return region.strikes > 0 and region.radius < 3e-3 * min(forecast["merit"], 1.0)
        closing = region.ratio > 0.3 and forecast["length"] < 0.9 * region.radius
        reachable = forecast["merit"] - _HOPE * forecast["promise"]
        aim = best - _SLIGHT * self._ground.size if region.wary else best
        if self.record > best and (leader := self._ground.z) is not None:
            near = max(region.radius * region.wary, _MERGED * forecast["length"])
            gaps = np.abs(z - leader)
            alike = not gaps[~self._ground.axes.real].any()
            if alike and gaps.max() < near and forecast["y"][0] > aim:
                return True
        if region.wary and reachable > aim:
            return True
        return closing and min(self.record, reachable) > best

    def _stalled(self) -> bool:
        """Whether the last stretch gained too little, beside the way still to go."""
        ground, (since, record, violation) = self._ground, self._mark
        if self.spent - since < _PATIENCE * (len(self.region.z) + 3):
            return False
        broken = float(ground.infeasibility(self.region.y))
        self._mark = [self.spent, self.record, broken]
        if self.record == np.inf:
            return broken > 0.5 * violation
        creep = 0.01 * ground.size if self.region.trouble > 0.6 else 0.0
        return record - self.record <= 0.3 * (self.record - ground.best) + creep

    def _queue_probes(self, model: Model, free: Bools, blind: list[int]) -> None:
        region = self.region
        if not self._suspect:  # only the slopes of which nothing is known
            blind = blind and _blind(
                model.doubt, free, np.full(len(free), max(30 * region.radius, 3.0))
            )
        elif not self._checked:
            blind = blind[: max(1, int(_REPAIRED * len(free)))]
        self._suspect = False
        probes = (self._beside(region.z, i, region.radius, model.wall) for i in blind)
        self.queue = [z for z in probes if z is not None]

    def _spare(self, leads: list[_Job]) -> _Job | None:
        """A probe beside the design that is likely to be the next centre."""
        axes, region = self._ground.axes, self.region
        columns = np.flatnonzero(axes.real | (axes.stepped & region.roams))
        if len(self.pending) >= room(len(columns)) or self._spares >= 2 * len(columns):
            return None
        self._spares += 1
        forecast = leads[-1]["forecast"] if leads else None
        centre, radius = (
            (leads[-1]["z"], forecast["length"]) if forecast else (region.z, region.radius)
        )
        z = self._beside(centre, int(columns[self.spent % len(columns)]), radius, None)
        return None if z is None else self._job("spare", z)

    def _beside(self, centre: Floats, i: int, radius: float, wall: Wall | None) -> Floats | None:
        """A new design that differs from the centre in one variable, away from any wall."""
        axes, random = self._ground.axes, self._ground.random
        below, above = axes.neighbours(centre) if self.region.roams else (centre, centre)
        length = max(_PROBE * radius, self.region.blur) * random.uniform(0.7, 1.0)
        sides = [min(centre[i] - length, below[i]), max(centre[i] + length, above[i])]
        for side in sides if (wall[0][i] > 0 if wall else random.random() < 0.5) else sides[::-1]:
            z = centre.copy()
            z[i] = side
            if 0 <= side <= 1 and (z := axes.snap(z))[i] != centre[i] and not self._known(z):
                return z
        return None

    def _known(self, z: Floats) -> bool:
        asked = (np.abs(job["z"] - z).max() < SAME for job in self.pending.values())
        return self._ground.archive.holds(z) or any(asked)

    def _barred(self, z: Floats) -> bool:
        """Whether a step must not end on these levels."""
        if self.leaping and self._ground.was_tried(z):
            return True
        return not self._ground.axes.real.any() and self._known(z)


def room(n: int) -> int:
    """How many designs in flight one search can make use of."""
    return n + min(n, 12) + 2


def _blind(doubt: Floats, free: Bools, allowed: Floats) -> list[int]:
    """The variables to probe, worst first, so that no slope is in more doubt than is allowed."""
    scale = free / allowed
    doubt = doubt * scale * scale[:, None]
    blind: list[int] = []
    while len(blind) < len(free) and doubt[(i := int(doubt.diagonal().argmax())), i] > 1:
        blind.append(i)
        doubt = doubt - doubt[i, :, None] * (doubt[i] / doubt[i, i])
    return blind
