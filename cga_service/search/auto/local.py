"""One local search: a trust region that moves over fitted models."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cga_service.search.base import Bools, Floats
from cga_service.search.state import Stateful
from cga_service.search.auto.ground import Ground
from cga_service.search.auto.model import Model
from cga_service.search.auto.qp import branch_and_bound
from cga_service.search.auto.step import Step, best_step

_SMALLEST = 1e-10


class Local(Stateful):
    fixed = ("_ground",)

    def __init__(
        self,
        ground: Ground,
        z: Floats,
        y: Floats | None,
        radius: float,
        roams: bool = True,
        leap: bool = False,
    ) -> None:
        self._ground = ground
        m = len(ground.archive.lower)
        self.z, self.y, self.radius = z, y, radius
        self.roams = roams and bool(ground.axes.stepped.any())
        self.leap = leap
        self.multipliers, self.errors = np.zeros(m), np.zeros(m)
        self.weights: Floats | None = None
        self.restoring = False
        self.last_length = 1.0
        self.noise = 1e-14
        self.queue: list[Floats] = []
        self.pending: dict[str, dict[str, Any]] = {}
        self.suspect = False
        self.sound = False
        self.news = 1
        self.crashes = 0
        self.danger = 0.0
        self.walled = False
        self.spent = 0
        self.strikes = 0
        self.ratio = 0.0
        self.ended = ""
        self.record = np.inf
        self.mark = [0, np.inf, np.inf]
        self.sponsor = self.name = 0
        self.judged = self.extras = 0
        self.checked = False

    def propose(self, ticket: int) -> Floats | None:
        """The next position, or nothing if the search has ended or must wait."""
        job: dict[str, Any] | None = None
        n = len(self.z)
        leads = [job for job in self.pending.values() if job["kind"] != "probe"]
        if self.y is None:
            job = None if leads else {"kind": "start", "z": self.z}
        elif not self.queue and (not self.pending or (self.news and self._ready(leads))):
            self.news = 0
            try:
                job = self._plan()
            except np.linalg.LinAlgError:
                self.ended = "singular"
        if self.ended:
            return None
        if job is not None:
            self.extras = 0
        elif self.queue:
            job = {"kind": "probe", "z": self.queue.pop(0), "needed": True}
        elif len(self.pending) < 1.0 * n + 2:
            job = self._extra(leads)
        if job is None:
            return None
        self.spent += 1
        self.pending[str(ticket)] = job | {"number": self.spent}
        return job["z"]

    def _ready(self, leads: list[dict[str, Any]]) -> bool:
        if leads:
            return self.news >= 0.5 * len(self.z) + 1 or leads[-1]["number"] < self.judged
        needed = sum(job["needed"] for job in self.pending.values())
        return needed <= 0.15 * len(self.z)

    def _extra(self, leads: list[dict[str, Any]]) -> dict[str, Any] | None:
        """A probe beside the design that is likely to be the next centre."""
        axes, random = self._ground.axes, self._ground.random
        columns = np.flatnonzero(axes.real | (axes.stepped & self.roams))
        if not len(columns) or self.extras > 2 * len(columns):
            return None
        self.extras += 1
        lead = leads[-1] if leads else {"z": self.z}
        length = 0.3 * lead.get("length", self.radius)
        z = self._beside(lead["z"], int(columns[self.spent % len(columns)]), length)
        return None if z is None else {"kind": "probe", "z": z, "needed": False}

    def forget(self, ticket: int) -> None:
        job = self.pending.pop(str(ticket), None)
        self.news += 1
        if job and job["kind"] == "start":
            self.ended = "lost"

    def _merit(self, y: Floats, weights: Floats, restoring: bool) -> float:
        broken = weights * self._ground.archive.violations(y)
        merit = float(np.sqrt(broken @ broken) if restoring else y[0] + broken.sum())
        return merit if merit == merit else np.inf

    def observe(self, ticket: int, z: Floats, y: Floats) -> None:
        job = self.pending.pop(str(ticket), None)
        if job is None:
            return
        self.news += 1
        failed = not np.isfinite(y[-1])
        if not failed and not self._ground.archive.violations(y).any():
            self.record = min(self.record, y[0])
        if job["kind"] == "start":
            self.z, self.y = z, y
            self.ended = "failed" if failed else ""
            return
        if self.y is None:
            return
        self.crashes = self.crashes + 1 if failed else 0
        self.danger += 0.2 * (failed - self.danger)
        self.walled = self.danger > (0.1 if self.walled else 0.42)
        if failed:
            if self.crashes >= 3:
                self.radius *= 0.7
            return
        if job["kind"] == "step" and job["number"] > self.judged:
            self.judged = job["number"]
            self._judge(job, y)
        if self.weights is not None and (job["kind"] == "step" or 1):
            terms = self.weights, self.restoring
            if self._merit(y, *terms) < self._merit(self.y, *terms):
                self.z, self.y = z, y

    def _judge(self, job: dict[str, Any], y: Floats) -> None:
        archive = self._ground.archive
        gain = job["merit"] - self._merit(y, job["weights"], job["restoring"])
        self.ratio = ratio = gain / job["promise"]
        length = job["length"]
        self.errors, self.last_length = np.abs(y - job["expected"])[1:], length
        met = archive.violations(y) == 0
        self.errors[archive.clipped & met] = 0.0
        if ratio >= 0.1:
            self.suspect, self.strikes = False, 0
            grown = 2.0 * length if ratio > 0.7 else length
            self.radius = min(max(0.5 * self.radius, grown), 0.5)
            return
        self.strikes += 1
        if (archive.clipped & ~met).any() and not job["restoring"]:
            self.radius = min(self.radius, 2 * length) * 0.5 ** (2.0 / (len(self.z) + 1))
            self.suspect = self.strikes % 3 == 0
            return
        self.suspect = True
        if job["sound"]:
            self.radius = 0.5 * min(self.radius, length)
        else:
            self.radius = min(0.8 * self.radius, max(1.0 * length, 0.1 * self.radius))

    def _box(self) -> tuple[Floats, Floats, Floats]:
        axes, z = self._ground.axes, self.z
        left = np.where(axes.real, np.maximum(z - self.radius, 0.0), z)
        right = np.where(axes.real, np.minimum(z + self.radius, 1.0), z)
        reach = np.full(len(z), self.radius)
        if self.roams:
            below, above = axes.neighbours(z)
            left = np.where(axes.stepped, np.minimum(axes.snap(z - self.radius), below), left)
            right = np.where(axes.stepped, np.maximum(axes.snap(z + self.radius), above), right)
            reach = np.maximum(reach, np.maximum(z - left, right - z))
        return left, right, reach

    def _blind(self, model: Model, free: Bools, allowed: Floats) -> list[int]:
        """The variables to probe, so that no slope is in more doubt than is allowed."""
        scale = free / allowed
        doubt = model.doubt * scale * scale[:, None]
        blind = []
        for _ in range(int(free.sum())):
            i = int(np.argmax(doubt.diagonal()))
            if not doubt[i, i] > 1:
                break
            blind.append(i)
            doubt = doubt - np.outer(doubt[i], doubt[i] / doubt[i, i])
        return blind

    def _probe(self, columns: list[int]) -> None:
        probes = (self._beside(self.z, i, 0.3 * self.radius) for i in columns)
        self.queue += [z for z in probes if z is not None]

    def _beside(self, centre: Floats, i: int, length: float) -> Floats | None:
        axes, random = self._ground.axes, self._ground.random
        below, above = axes.neighbours(centre) if self.roams else (centre, centre)
        length *= random.uniform(0.7, 1.0)
        sides = [min(centre[i] - length, below[i]), max(centre[i] + length, above[i])]
        for side in sides[:: 1 if random.random() < 0.5 else -1]:
            z = centre.copy()
            z[i] = side
            if 0 <= side <= 1:
                z = axes.snap(z)
                if z[i] != centre[i] and not self._known(z):
                    return z
        return None

    def _known(self, z: Floats) -> bool:
        asked = (np.abs(job["z"] - z).max() < 1e-14 for job in self.pending.values())
        return self._ground.archive.holds(z) or any(asked)

    def _limits(self, slopes: Floats, length: float) -> tuple[Floats, Floats]:
        archive = self._ground.archive
        margin = 0.5 * self.errors * min(1.0, length / self.last_length) ** 1.0
        margin = np.minimum(margin, 0.1 * slopes * length)
        margin += 1e-13 * slopes + 1e-15 * np.abs(self.y[1:])
        margin = np.minimum(margin, 0.25 * (archive.upper - archive.lower))
        return archive.lower + margin, archive.upper - margin

    def _plan(self) -> dict[str, Any] | None:
        ground = self._ground
        axes, archive, n = ground.axes, ground.archive, len(self.z)
        if self._stalled():
            self.ended = "stalled"
            return None
        model = Model(archive, self.z, self.y, axes.choice, self.noise, self.walled)
        for _ in range(30):
            if self.roams and not self.leap and self.strikes >= 3 + n // 3:
                self._settle()
            left, right, reach = self._box()
            free = right > left
            if self.radius < _SMALLEST or not free.any():
                break
            blind = self._blind(model, free, 1.0 * reach)
            if self.suspect:
                self._probe(blind[: max(1, int(0.3 * n))] if not self.checked else blind)
            elif blind:
                self._probe(self._blind(model, free, np.maximum(30.0 * reach, 3.0)))
            self.suspect = False
            if self.queue:
                return None
            job = self._step(model, left, right, reach, not blind)
            if job or self.ended or any(job["kind"] == "step" for job in self.pending.values()):
                return job
            if self.roams:
                if self.leap:
                    break
                if blind and not self.checked:
                    self.suspect = self.checked = True
                else:
                    self._settle()
                continue
            if not blind and self.radius < 1e-4:
                break
            if self.record > ground.best and (not blind or self.ratio > 0.5):
                break
            if not blind or not self.checked:
                self.radius *= 0.01
            self.suspect = self.checked = True
        self.ended = "converged"
        return None

    def _settle(self) -> None:
        self.roams, self.strikes, self.checked = False, 0, False

    def _stalled(self) -> bool:
        since, f, v = self.mark
        if self.spent - since < 10 * (len(self.z) + 3):
            return False
        broken = float(self._ground.archive.violations(self.y).sum())
        self.mark = [self.spent, self.record, broken]
        if self.record == np.inf:
            return broken > 0.5 * v
        return f - self.record <= 0.3 * (self.record - self._ground.best)

    def _barred(self, z: Floats) -> bool:
        ground = self._ground
        if ground.axes.real.any():
            return self.leap and ground.was_tried(z)
        return self._known(z)

    def _step(
        self, model: Model, left: Floats, right: Floats, reach: Floats, sound: bool
    ) -> dict[str, Any] | None:
        ground = self._ground
        axes, archive, z = ground.axes, ground.archive, self.z
        zero = np.zeros(len(z))
        slopes = np.linalg.norm(model.slopes(zero), axis=1)
        limits = self._limits(slopes[1:], self.radius)
        box = left - z, right - z
        step = best_step(model, limits, box, reach, self.multipliers, zero)
        length = float(np.abs(step.offset).max())
        if length < 0.3 * self.last_length and self.errors.any():
            limits = self._limits(slopes[1:], length)
            step = best_step(model, limits, box, reach, step.multipliers, step.offset)
        if self.roams:
            levels = branch_and_bound(
                step.program, axes, z + step.origin, reach, (left, right), self._barred
            )
            levels = axes.snap(z + step.offset) if levels is None else levels
            offset = levels - z
            if axes.real.any():
                box = np.where(axes.real, box[0], offset), np.where(axes.real, box[1], offset)
                step = best_step(model, limits, box, reach, step.multipliers, offset)
            else:
                step.offset = offset
        offset = step.offset * (
            ground.random.uniform(0.7, 0.99) if self.crashes and not model.wall else 1.0
        )
        trial = z + offset
        trial = axes.snap(np.where(np.abs(trial - 0.5) > 0.5 - 1e-11, np.rint(trial), trial))
        if not np.isfinite(trial).all():
            self.ended = "singular"
            return None
        if self.leap:
            self.leap = False
            if self._barred(trial) or self._known(trial):
                self.ended = "no leap"
                return None
            self._settle()
            ground.note_tried(trial)
            self.z, self.y = trial, None
            return {"kind": "start", "z": trial}
        offset = trial - z
        length = float(np.abs(offset).max())
        expected = model.values(offset)
        before, after = archive.violations(self.y), archive.violations(expected)
        self.multipliers = step.multipliers
        distance = 1 / np.maximum(slopes[1:], 1e-300)
        self.restoring = bool(before.any()) and (not step.reachable or not np.isfinite(self.y[0]))
        if self.restoring:
            self.weights = np.where(slopes[1:] > 0, distance, 1 / np.maximum(before, 1e-100))
        else:
            weights = np.maximum(
                1.5 * np.abs(step.multipliers),
                0.3 * max(slopes[0], 1e-100) * np.minimum(distance, 1e100),
            )
            repaired, rise = weights @ (before - after), expected[0] - self.y[0]
            self.weights = weights * max(1.0, 1.5 * rise / repaired) if repaired > 0 else weights
        merit = self._merit(self.y, self.weights, self.restoring)
        promise = merit - self._merit(expected, self.weights, self.restoring)
        if self.restoring:
            if promise <= 1e-3 * merit * min(1, self.radius * 10):
                return None
        elif not before.any() and promise <= 1e-11 * slopes[0] + 1e-15 * abs(merit):
            return None
        if not promise > 0 or length < 1e-14 or self._known(trial):
            if not self.roams and self.errors.any() and not self.crashes:
                self.errors = np.zeros_like(self.errors)
                return self._step(model, left, right, reach, sound)
            return None
        if (
            not self.restoring
            and self.record > ground.best
            and self.ratio > 0.3
            and length < 0.9 * self.radius
            and merit - 10.0 * promise > ground.best
        ):
            self.ended = "outdone"
            return None
        self.checked = False
        return {
            "kind": "step",
            "z": trial,
            "merit": merit,
            "promise": promise,
            "weights": self.weights,
            "restoring": self.restoring,
            "expected": expected,
            "length": length,
            "sound": sound,
        }
