"""Points at which to compare the closed loop's characteristic polynomial with the wanted one.

Two monic polynomials of degree n are equal if they agree at n points. Points close to the
wanted poles make that a well-conditioned test at any order, which coefficients are not.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sofopt.aliases import Array
from sofopt.prepare.system import System

_CLUSTER = 2e-2


class Samples(NamedTuple):
    """At each node s: ``det(sI − M + B L C) / wanted(s) = ratio * det(I + L response)``."""

    nodes: Array
    ratio: Array
    response: Array


def choose_nodes(poles: Array, fixed: Array) -> Array:
    """Return as many nodes as `poles`, self-conjugate like them, on a ring round each cluster."""
    sizes = np.maximum(abs(poles), 1e-3)
    near = abs(poles[:, None] - poles) <= _CLUSTER * np.minimum(sizes[:, None], sizes)
    labels = np.arange(len(poles))
    while ((merged := np.where(near, labels, len(poles)).min(axis=1)) != labels).any():
        labels = merged
    nodes = []
    for label in np.unique(labels):
        members = poles[labels == label]
        center = members.mean()
        if members.imag.min() <= 0 <= members.imag.max():
            center = complex(center.real)
        extent, size = abs(members - center).max(), max(abs(center), 1e-3)
        gaps = abs(np.concatenate([poles[labels != label], fixed]) - center)
        gap = gaps[gaps > extent + _CLUSTER * size / 2].min(initial=np.inf)
        radius = max(1.3 * extent, min(0.43 * gap, 0.87 * max(abs(center), 1.0)))
        nodes.append(center + radius * np.exp(2j * np.pi * np.arange(len(members)) / len(members)))
    return np.concatenate(nodes)


def sample(system: System, M: Array, nodes: Array, wanted: Array) -> Samples:
    """Return the samples for changes of the loop gain, from where the closed loop is M."""
    pencils = nodes[:, None, None] * np.eye(len(M)) - M
    sign, logarithm = np.linalg.slogdet(pencils)
    ratio = sign * np.exp(logarithm - np.log(nodes[:, None] - wanted).sum(axis=1))
    return Samples(nodes, ratio, system.C @ np.linalg.solve(pencils, system.B[None]))
