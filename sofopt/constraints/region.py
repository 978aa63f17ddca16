"""Where the poles that are not named may lie."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from typing_extensions import override

from sofopt.aliases import Array
from sofopt.constraints.base import DesignConstraint
from sofopt.errors import InvalidInputError
from sofopt.problem.plant import Plant, as_plant
from sofopt.problem.structures import augment
from sofopt.problem.values import as_number, as_tuple, settle
from sofopt.problem.zones import Cone, Disc, HalfPlane, Sampled, Zone

if TYPE_CHECKING:
    from sofopt.problem.problem import Problem
    from sofopt.verify.closed_loop import ClosedLoop

# Stability is strict: a pole must clear the boundary by this share of the plant's slow rate.
_STABILITY_MARGIN = 1e-6


@dataclass(frozen=True, eq=False, kw_only=True)
class Region(DesignConstraint):
    """A region for every pole that is not named. All the bounds that are given must hold.

    In discrete time `decay`, `damping` and `frequency` apply to ``s = log(z) / dt``. The poles
    must also be stable, unless `decay`, or `radius` in discrete time, says otherwise.

    Parameters
    ----------
    decay : float, optional
        The least decay rate: real parts are at most ``-decay``.
    damping : float, optional
        The least damping ratio, from 0 to 1.
    frequency : float, optional
        The greatest natural frequency, in radians per unit of time.
    radius : float, optional
        The radius of a disc in the plant's own plane, s or z.
    center : float, default 0
        The centre of that disc, on the real axis.
    plants : sequence, optional
        Other plants that the same gain will control. All their poles must lie in the region.
    name : str, optional
        The name under which results list it.
    """

    type = "region"
    decay: float | None = None
    damping: float | None = None
    frequency: float | None = None
    radius: float | None = None
    center: float = 0.0
    plants: Any = ()

    def __post_init__(self) -> None:
        for key in ("decay", "damping", "frequency", "radius", "center"):
            if (value := getattr(self, key)) is not None:
                positive = key in ("frequency", "radius")
                settle(self, **{key: as_number(value, f"The region's {key}", positive=positive)})
        if self.damping is not None and not 0 <= self.damping <= 1:
            raise InvalidInputError(f"The region's damping is {self.damping}. Give 0 to 1.")
        if self.center and self.radius is None:
            raise InvalidInputError("The region has a center but no radius. Give the radius too.")
        try:
            settle(self, plants=tuple(map(as_plant, as_tuple(self.plants))))
        except InvalidInputError as error:
            hint = "The region's plants are a list of plants, such as [(A, B, C)]."
            raise InvalidInputError(f"{hint} {error}") from None

    @override
    def validate(self, problem: Problem) -> None:
        nominal = problem.plant
        if nominal.dt is True and (self.decay or self.frequency):
            raise InvalidInputError(
                "The region's decay and frequency need the sampling period. "
                "Give plant.dt as a number, or use radius."
            )
        for number, plant in enumerate(self.plants, 1):
            if plant.gain_shape != nominal.gain_shape or plant.dt != nominal.dt:
                raise InvalidInputError(
                    f"Plant {number} of the region must have the inputs, outputs and dt of the "
                    f"nominal one, but is {plant!r} against {nominal!r}."
                )

    @property
    @override
    def reads_gain(self) -> bool:
        return bool(self.plants)

    @override
    def zones(self, problem: Problem) -> list[tuple[Plant | None, Zone]]:
        step, slow = float(problem.plant.dt), _slow_rate(problem.plant)
        zones: list[Zone] = []
        if (decay := self._decay(problem.plant)) is not None:
            unit = abs(self.decay or 0.0) or slow
            radius = math.exp(min(-decay * step, 300))
            zones.append(
                Disc(radius, 0.0, radius * min(unit * step, 1)) if step else HalfPlane(decay, unit)
            )
        if self.damping is not None:
            zones.append(
                Sampled(Cone(self.damping, slow * step)) if step else Cone(self.damping, slow)
            )
        if self.frequency is not None:
            limit = self.frequency * (step or 1.0)
            zones.append(Sampled(Disc(limit, 0.0, limit)) if step else Disc(limit, 0.0, limit))
        if self.radius is not None:
            # Under fast sampling a share of the radius would be a large share of the decay.
            gap = abs(1 - self.center - self.radius) or slow * step
            zones.append(Disc(self.radius, self.center, min(self.radius, gap if step else np.inf)))
        return [(plant, zone) for plant in (None, *self._others(problem)) for zone in zones]

    @override
    def margin(self, closed: ClosedLoop) -> float:
        others = [closed.poles_with(plant) for plant in self._others(closed.problem)]
        return self.pole_margin(np.concatenate([closed.free_pole_samples, *others]), closed.problem)

    def pole_margin(self, poles: Array, problem: Problem) -> float:
        """Return the least relative room that any of `poles` has; negative outside.

        Parameters
        ----------
        poles : ndarray
            Points of the plant's own plane, s or z.
        problem : Problem
            The problem, for its sampling period.

        Returns
        -------
        float
            The margin; infinite if there are no poles.
        """
        plant, s = problem.plant, np.asarray(poles, complex)
        margins = [np.array([np.inf])]
        if self.radius is not None:
            margins.append(1 - abs(s - self.center) / self.radius)
        if plant.discrete:
            s = np.log(np.where(s == 0, 1e-300, s)) / plant.dt
        if (decay := self._decay(plant)) is not None:
            margins.append((-s.real - decay) / (abs(self.decay or 0.0) or _slow_rate(plant)))
        if self.damping is not None:
            margins.append(-s.real / np.maximum(abs(s), 1e-300) - self.damping)
        if self.frequency is not None:
            margins.append(1 - abs(s) / self.frequency)
        return float(np.concatenate(margins).min())

    def _decay(self, plant: Plant) -> float | None:
        """Return the decay rate to enforce: the given one, or just enough for stability."""
        if self.decay is None and not (plant.discrete and self.radius):
            return _STABILITY_MARGIN * _slow_rate(plant)
        return self.decay

    def _others(self, problem: Problem) -> list[Plant]:
        order = problem.controller_order
        return [augment(plant, problem.structure, order) for plant in self.plants]


@dataclass(frozen=True, eq=False, kw_only=True)
class Stable(Region):
    """The requirement on free poles where the user gives no region."""

    name: str | None = "stable"


def _slow_rate(plant: Plant) -> float:
    """Return a rate that is slow for this plant: a tenth of its poles' median frequency."""
    rates = abs(plant.poles - 1) / plant.dt if plant.discrete else abs(plant.poles)
    moving = rates[rates > max(1e-6 * rates.max(), 1e-7)]
    return 0.1 * float(np.median(moving)) if len(moving) else 0.1
