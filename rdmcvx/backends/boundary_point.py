"""The boundary-point method."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from rdmcvx.backends.anderson import Anderson
from rdmcvx.backends.linear import norm
from rdmcvx.backends.overlap import Overlap
from rdmcvx.backends.problem import Problem, Step


def iterate(problem: Problem, start: Step | None, tol: float) -> Iterator[Step]:
    cones, overlap = problem.cones, Overlap(problem)
    anderson = Anderson(cones.length, 10)
    v, dual = start.point() if start else (np.zeros_like(problem.cost), np.zeros(cones.length))
    penalty = 1 / (norm(problem.constant) or 1.0)
    point = problem.slack(v) - dual / penalty
    fallback, previous = None, np.inf
    for count in itertools.count(1):
        slack = cones.project(point)
        force = problem.adjoint(2 * slack - point - problem.slack(v)) - problem.cost / penalty
        v = v + overlap.solve(force, 1e-4)
        residual = problem.slack(v) - slack
        dual = penalty * (slack - point)
        yield Step(lambda: (v, dual), cheap=True)
        if fallback is not None and norm(residual) > previous:
            point, fallback = fallback, None
            anderson.reset()
            continue
        previous, image = norm(residual), point + 1.6 * residual
        point = anderson.extrapolate(image, residual)
        fallback = None if point is image else image
