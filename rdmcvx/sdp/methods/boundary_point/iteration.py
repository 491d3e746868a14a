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

from rdmcvx.sdp.control.run import Run
from rdmcvx.sdp.kernels.linear import norm
from rdmcvx.sdp.kernels.scaled_program import State, Step
from rdmcvx.sdp.methods.boundary_point.balancing import Balanced, balancing_factors, gain
from rdmcvx.sdp.methods.boundary_point.semismooth import Lagrangian
from rdmcvx.sdp.methods.boundary_point.splitting import Split, Splitting

FIRST_LENGTH = 80  # iterations at each level of the first sweep
NEWTON_LENGTH = 320  # sweeps that stall at this length are followed by Newton steps
WORTHWHILE = 15  # the gain from which balanced rows beat a simple overlap, as measured on rings and molecules
FARTHEST = 7  # decades that the penalty may lie from the balance


@dataclass
class _Sweep:
    """The penalty is `balance` * 10^`level`, and moves in `direction` towards `lowest` or `highest`."""

    balance: float
    length: int
    level: int = 0
    direction: int = -1
    lowest: int = -2
    highest: int = 2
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
    def __init__(self, run: Run, start: Step | None, may_balance: bool) -> None:
        self.run, self.may_balance, problem = run, may_balance, run.problem
        self.splitting = Splitting(problem)
        self.factors: np.ndarray | float = 1.0
        self.sweep = _Sweep(0.5 / (norm(problem.constant) or 1.0), FIRST_LENGTH)
        v, dual = start.point() if start else (np.zeros_like(problem.cost), np.zeros(problem.cones.length))
        self.split = Split.of(v, problem.cones.project(problem.slack(v)), dual, self.sweep.balance)
        state = start.state() if start else {}
        if "point" in state and (may_balance or "row_factors" not in state):
            if "row_factors" in state:
                self._use_factors(state["row_factors"])
            self.split = Split(state["v"], state["point"], state["slack"], state["penalty"].item())
            self.sweep = _Sweep(**{field.name: state[field.name].item() for field in fields(_Sweep)})
        elif start:
            self._centre_penalty()

    def _step(self, split: Split, cheap: bool) -> Step:
        self.split, factors = split, self.factors

        def state() -> State:
            parts = vars(split) | asdict(self.sweep) | ({"row_factors": factors} if np.ndim(factors) else {})
            return {name: np.asarray(value) for name, value in parts.items()}

        return Step(lambda: (split.v, split.dual * factors), state, cheap)

    def _use_factors(self, factors: np.ndarray) -> None:
        balanced = Balanced(self.run.problem, factors)
        self.factors, self.splitting = factors, Splitting(balanced, balanced.factorised_overlap())
        self.run.balanced = True

    def _balance_rows(self) -> None:
        """An overlap that needs conjugate gradients anyway has no simple spectrum to lose."""
        slack, dual = self.split.slack / self.factors, self.split.dual * self.factors
        factors = balancing_factors(self.run.problem, slack, dual)
        simple = self.splitting.overlap.exact and not self.run.balanced
        if gain(factors, slack, dual) > (WORTHWHILE if simple else 1):
            self._use_factors(factors)
            slack, dual = slack * factors, dual / factors
            self.sweep.balance = 0.5 * norm(dual) / norm(slack)
            self.split = Split.of(self.split.v, slack, dual, self.sweep.balance)

    def _centre_penalty(self) -> None:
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
                self._centre_penalty()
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
        v, dual = run.best.v, run.bound.dual / self.factors
        penalty = max(sweep.newton_penalty, 1e3 * sweep.balance)
        while budget > 0:
            lagrangian, error = Lagrangian(self.splitting.problem, dual, penalty), run.error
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
            if self.may_balance:
                self._balance_rows()


def iterate(run: Run, start: Step | None, may_balance: bool = False) -> Iterator[Step]:
    """Yield each first-order iteration and each Newton step. With `may_balance` it is no longer matrix-free."""
    yield from _Method(run, start, may_balance).steps()
