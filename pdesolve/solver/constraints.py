"""Keeping a controlled state from crossing an edge."""

from typing import Any, NamedTuple

import numpy as np

from pdesolve.core.arrays import Array
from pdesolve.core.errors import InputError
from pdesolve.equations.hamiltonian import DERIVATIVE_ROWS, TERM_ROWS, Chooser, Policy

# At a state constraint the controls see so sharp a curvature that they take no risk.
_FORBIDDING_CURVATURE = 1e9
_PRICES = np.append(0.0, 4.0 ** np.arange(-10, 22))[:, None]
_SHARES = np.linspace(0, 1, 65)[:, None]


def forbid_risk(local: Array, nodes: Any, inner: Any, inward: float, sign: float, axis: int = 0) -> None:
    """Set the curvature that the controls see at these nodes of an edge."""
    slope, curvature = DERIVATIVE_ROWS[axis]
    usual = abs(local[slope, nodes] / inward) + abs(local[curvature, inner])
    local[curvature, nodes] = -sign * _FORBIDDING_CURVATURE * (usual + (usual == 0))


class Constraint(NamedTuple):
    """One node or several, on the edge of an axis, whose neighbours lie `inward` away."""

    name: str
    nodes: Any
    inward: float
    axis: int = 0

    def confine(self, policy: Policy, local: Array, chooser: Chooser) -> None:
        """Make the policy feasible, or say why it cannot be."""
        drift, volatility = (policy.terms[row] for row in TERM_ROWS[self.axis])
        if (leaving := drift[self.nodes] * self.inward < 0).any():
            nodes = np.atleast_1d(self.nodes)[np.atleast_1d(leaving)]
            fast = nodes[np.abs(drift[nodes]) > 1e-12 * np.abs(drift).max()]
            if len(fast) and not self._hold_still(fast, policy, chooser):
                self._turn_inward(fast, policy, local, chooser)
            drift[nodes] *= drift[nodes] * self.inward > 0
        if volatility[self.nodes].any():
            node = np.atleast_1d(self.nodes)[np.abs(volatility[self.nodes]).argmax()]
            if abs(volatility[node]) > 1e-5 * np.abs(volatility).max():
                raise self._infeasible(
                    chooser, node, f"the volatility cannot be brought below {abs(volatility[node]):.3g}"
                )
            volatility[self.nodes] = 0.0

    def _hold_still(self, nodes: Any, policy: Policy, chooser: Chooser) -> bool:
        """A lone control that moves the drift in proportion needs no price: just one value of it stops the state."""
        if len(policy.controls) != 1 or chooser.controls[0].choices is not None:
            return False
        (control,), row = policy.controls, TERM_ROWS[self.axis][0]
        drift, step = policy.terms[row], 1e-3 * np.abs(control) + 1e-9
        still = control - drift * step / (chooser.terms([control + step], 1)[row, 0] - drift)
        terms = chooser.terms([np.clip(still, *chooser.limits[0])], 1)[:, 0, nodes]
        if not (np.isfinite(terms).all() and (np.abs(terms[row]) <= 1e-9 * np.abs(drift[nodes])).all()):
            return False
        control[nodes], policy.terms[:, nodes] = still[nodes], terms
        return True

    def _turn_inward(self, nodes: Any, policy: Policy, local: Array, chooser: Chooser) -> None:
        """Put a rising price on outward drift until it stops. The price is the constraint's multiplier."""
        (slope, curvature), columns = DERIVATIVE_ROWS[self.axis], np.arange(len(nodes))
        unit = np.maximum(np.abs(local[slope, nodes]), 1e-9 * np.abs(local[0, nodes] / self.inward))
        unit += unit == 0
        prices = unit * _PRICES
        for _ in range(3):
            repeated = np.tile(nodes, len(prices))
            seen = local.take(repeated, axis=1)
            seen[3:6] = 0.0
            seen[slope] += chooser.sign * np.sign(self.inward) * prices.ravel()
            seen[curvature] *= 1 + (prices / unit).ravel()
            found = chooser.at(repeated).choose(seen)
            drifts = found.terms[TERM_ROWS[self.axis][0]].reshape(prices.shape) * np.sign(self.inward)
            if drifts[:, worst := drifts.max(axis=0).argmin()].max() < 0:
                reached = drifts[-1, worst] * np.sign(self.inward)
                raise self._infeasible(chooser, nodes[worst], f"the drift cannot be brought past {reached:.3g}")
            after = np.maximum(1, np.argmax(drifts >= 0, axis=0))
            prices = prices[after - 1, columns] + (prices[after, columns] - prices[after - 1, columns]) * _SHARES
        # A control that jumps as the price rises is mixed, so that the drift is exactly 0.
        outward, inward = drifts[after - 1, columns], drifts[after, columns]
        share, place = np.clip(np.nan_to_num(outward / (outward - inward)), 0, 1), after * len(nodes) + columns
        for mixed, rows in zip((*policy.controls, *policy.terms), (*found.controls, *found.terms), strict=True):
            mixed[nodes] = (1 - share) * rows[place - len(nodes)] + share * rows[place]

    def _infeasible(self, chooser: Chooser, node: int, cause: str) -> InputError:
        return InputError(
            f"There is no feasible control at {chooser.place(node)}: {cause}, so the state crosses its "
            f"{self.name} constraint. Widen the controls' limits, or use another kind of edge."
        )
