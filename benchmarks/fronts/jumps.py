"""Trade-offs whose outputs jump, as when a simulator picks standard parts."""

from dataclasses import replace

import numpy as np

from benchmarks.fronts.case import Case
from benchmarks.fronts.designs import Outputs

_LEVELS, _SMOOTH_SHARE = 10, 0.2  # of each variable: its steps, and what is left of its slope
_THRESHOLDS, _HEIGHT = 6, 0.03  # oblique ones, and of each output's spread

_MODULES = np.array([1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
_BORES = np.array([15, 20, 25, 30, 35, 40, 50, 60, 70, 80, 100])
_TORQUE, _RATIO = 6e4, 40  # at the input in N mm, and of the whole drive


def with_jumps(case: Case) -> Case:
    """Each real acts in steps, and every output also jumps across some planes."""
    random = np.random.default_rng(case.n)
    low, high = case.values(np.array([np.zeros(case.n), np.ones(case.n)]))[:, :, None]
    sampled = case.outputs(case.values(random.random((500, case.n))))
    spreads = np.subtract(*np.nanquantile(sampled, [0.3, 0.05], axis=0))[:, None]
    normals = random.standard_normal((_THRESHOLDS, case.n))
    heights = _HEIGHT * spreads * random.standard_normal((len(spreads), _THRESHOLDS))
    is_real = np.array([[isinstance(variable, tuple)] for variable in case.variables])

    def formula(x: np.ndarray) -> np.ndarray:
        u = (x - low) / (high - low)
        stepped = _SMOOTH_SHARE * u + (1 - _SMOOTH_SHARE) * np.rint(u * _LEVELS) / _LEVELS
        y = np.array(case.formula(np.where(is_real, low + stepped * (high - low), x)), dtype=float)
        return y + heights @ (normals @ (u - 0.5) > 0)

    return replace(case, formula=formula)


def _next_standard(sizes: np.ndarray, table: np.ndarray) -> np.ndarray:
    return table[np.minimum(np.searchsorted(table, sizes), len(table) - 1)]


def _gear_drive(x: np.ndarray) -> Outputs:
    """Mass against losses of three helical stages. Teeth, modules and bores are rounded."""
    pinions, modules, slenderness, helices, shifts = x[:15].reshape(5, 3, -1)
    pinions, modules = np.rint(pinions), _next_standard(modules, _MODULES)
    wheels = np.rint(pinions * np.vstack([x[15:17], _RATIO / (x[15] * x[16])]))
    ratios, bores = wheels / pinions, _next_standard(x[17:], _BORES)
    torques = _TORQUE * np.cumprod(ratios, axis=0)
    diameters = pinions * modules / np.cos(helices)
    widths, forces = slenderness * diameters, 2 * torques / ratios / diameters
    teeth_in_contact = 1.5 + 0.5 * np.floor(widths * np.sin(helices) / (np.pi * modules)).clip(0, 2)
    root = 6.5 * forces * (1 - 0.3 * shifts) / (widths * modules * teeth_in_contact)
    flank = 600 * np.sqrt(forces * (1 + 1 / ratios) / (widths * diameters * teeth_in_contact))
    shear = 16 * np.hypot(torques, forces * (widths + 60) / 2) / (np.pi * bores**3)
    gears = diameters**2 * widths * (1 + 0.5 * ratios**2)
    mass = 6.2e-6 * (gears + bores**2 * (widths.sum(axis=0) + 150)).sum(axis=0)
    sliding = 0.12 * (1 / pinions + 1 / wheels) * (1 + 2 * (shifts - 0.2) ** 2) / np.cos(helices)
    bearings = 1.5e-3 * forces * (1 + 3 * np.tan(helices)) * bores / torques
    churning = 1e-9 * gears * (_TORQUE * ratios / torques) ** 2
    losses = (sliding + bearings + churning).sum(axis=0)
    return mass, losses, *(root / 300 - 1), *(flank / 1200 - 1), *(shear / 120 - 1)


GEAR_DRIVE = Case(
    _gear_drive,
    [
        *[(14, 45)] * 3,
        *[(1, 8)] * 3,
        *[(0.3, 1.3)] * 3,
        *[(0, 0.5)] * 3,
        *[(-0.3, 0.6)] * 3,
        *[(2, 6)] * 2,
        *[(15, 100)] * 3,
    ],
)
