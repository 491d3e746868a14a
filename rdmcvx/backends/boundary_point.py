"""The boundary-point method, matrix-free: sweeps of the penalty, and a Newton finish where they stall.

No single penalty serves. Error in a pair of eigenvalues z of Z and x of X decays fast only at a penalty near x / z,
and those ratios span many decades. So the penalty sweeps through powers of ten around the balance |X| / |Z|, as the
shifts of an alternating-direction implicit method do. The low end gives a nearly feasible X and thus a tight bound;
the high end gives a nearly feasible v.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields

import numpy as np

from rdmcvx.backends.linear import norm
from rdmcvx.backends.problem import State, Step
from rdmcvx.backends.run import Run
from rdmcvx.backends.semismooth import Lagrangian
from rdmcvx.backends.splitting import Split, Splitting

FIRST_LENGTH = 80  # iterations at each level of the first sweep
NEWTON_LENGTH = 320  # sweeps that stall at this length are followed by Newton steps
FARTHEST = 7  # decades that the penalty may lie from the balance


@dataclass
class _Sweep:
    """The penalty is `balance` * 10^`level`, and moves in `direction` towards `lowest` or `highest`."""

    balance: float
    level: int = 0
    direction: int = -1
    lowest: int = -2
    highest: int = 2
    length: int = FIRST_LENGTH
    error: float = np.inf
    loss: float = 0.0
    newton_penalty: float = 0.0

    def move_ends(self, shortfall: float, tol: float) -> None:
        """Extend the end that limits the accuracy, and draw in one that already gives far more than is asked."""
        if self.lowest == -2 and self.highest == 2:
            self.lowest, self.highest = -3, 3
            return
        self.lowest += (self.loss < 0.03 * tol) - (self.loss > max(10 * shortfall, tol))
        self.highest += (shortfall > max(3 * self.loss, tol)) - (shortfall < 0.03 * tol)
        self.lowest, self.highest = min(max(self.lowest, -FARTHEST), -1), min(max(self.highest, 1), FARTHEST)


class _Method:
    def __init__(self, run: Run, start: Step | None) -> None:
        self.run, problem = run, run.problem
        self.splitting = Splitting(problem)
        self.sweep = _Sweep(0.5 / (norm(problem.constant) or 1.0))
        v, dual = start.point() if start else (np.zeros_like(problem.cost), np.zeros(problem.cones.length))
        self.split = Split.of(v, problem.cones.project(problem.slack(v)), dual, self.sweep.balance)
        if start and "point" in (state := start.state()):
            self.split = Split(state["v"], state["point"], state["slack"], state["penalty"].item())
            self.sweep = _Sweep(**{field.name: state[field.name].item() for field in fields(_Sweep)})
        elif start:
            self._rebalance()

    def _step(self, split: Split, cheap: bool) -> Step:
        self.split = split

        def state() -> State:
            return {name: np.asarray(value) for name, value in (vars(split) | asdict(self.sweep)).items()}

        return Step(lambda: (split.v, split.dual), state, cheap)

    def _rebalance(self) -> None:
        slack, dual = norm(self.split.slack), norm(self.split.dual)
        if slack > 0 and dual > 0:
            self.sweep.balance *= float(np.clip(0.5 * dual / slack / self.sweep.balance, 0.1, 10))

    def _sweep(self) -> Iterator[Step]:
        """Down to the lowest penalty, and up to the highest. The two ends get twice the iterations."""
        sweep = self.sweep
        while True:
            turning = sweep.level <= sweep.lowest if sweep.direction < 0 else sweep.level >= sweep.highest
            count, penalty = sweep.length * (1 + turning), sweep.balance * 10.0**sweep.level
            for done, split in enumerate(self.splitting.iterate(self.split, penalty, count), start=1):
                yield self._step(split, cheap=done < count)
            if sweep.level == 0:
                self._rebalance()
            if turning:
                sweep.direction *= -1
            sweep.level += sweep.direction
            if turning and sweep.direction < 0:
                return
            if turning:
                sweep.loss = float(self.run.last.loss)

    def _newton(self, budget: int) -> Iterator[Step]:
        """The augmented Lagrangian method from the best v and the best X, for about `budget` products."""
        run, sweep, before = self.run, self.sweep, self.split
        v, dual = run.best.v, run.bound.dual
        penalty = max(sweep.newton_penalty, 1e3 * sweep.balance)
        while budget > 0:
            lagrangian, error = Lagrangian(run.problem, dual, penalty), run.error
            for split in lagrangian.minimise(v):
                yield self._step(split, cheap=False)
            v = self.split.v
            if run.error > 0.7 * error:  # products that pay are not counted
                budget -= lagrangian.products
            if lagrangian.converged or run.last.loss < run.error:
                dual, before = self.split.dual, self.split
            penalty *= 5 if lagrangian.converged else 0.3
            penalty = float(np.clip(penalty / sweep.balance, 1, 1e12)) * sweep.balance
        sweep.newton_penalty, self.split = penalty, before

    def steps(self) -> Iterator[Step]:
        sweep, run = self.sweep, self.run
        while True:
            yield from self._sweep()
            sweep.move_ends(float(run.last.shortfall), run.settings.tol)
            if sweep.length >= NEWTON_LENGTH and run.error > sweep.error / 3:
                yield from self._newton(20 * sweep.length)
            if run.error > sweep.error / 10:
                sweep.length *= 2
            sweep.error = run.error


def iterate(run: Run, start: Step | None) -> Iterator[Step]:
    """Yield each first-order iteration and each Newton step."""
    yield from _Method(run, start).steps()
