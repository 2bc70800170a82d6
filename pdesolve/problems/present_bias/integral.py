"""The equilibrium's integral equation (Ekeland and Pirvu 2008), by collocation from the horizon backward.

With τ the time left, φ = τ + K2^(1/R) and consumption k·wealth/φ, it is

    φ(τ) k(τ)^(−R) = ∫ h(τ − s) k(s)^(1−R) E(s)/E(τ) ds + φ(0) h(τ)/E(τ),     log E = (R − 1) ∫ (m − (k − 1)/φ)

where both integrals run from 0, and m is the certain return.
"""

import math

import numpy as np
import scipy

from pdesolve import ConvergenceError, Estimate
from pdesolve.finance.present_value import ACCURACY, PresentValue
from pdesolve.finance.quadrature import gauss_panels
from pdesolve.problems.present_bias.saver import BiasedSaver, Plan
from pdesolve.typing import Array

_POINTS, _MOST_PANELS, _ROUNDING = 8, 700, 1e-12
_NODES, _WEIGHTS = gauss_panels(np.array([-1.0, 1.0]), _POINTS)
_legendre = np.polynomial.legendre
# Each column has the Legendre coefficients of one node's Lagrange polynomial.
_LAGRANGE = np.linalg.inv(_legendre.legvander(_NODES, _POINTS - 1))
_PARTIAL_INTEGRALS = _legendre.legvander(_NODES, _POINTS) @ _legendre.legint(_LAGRANGE, lbnd=-1)


def equilibrium(saver: BiasedSaver, tol: float) -> tuple[Estimate, Plan]:
    """Today's consumption from a wealth of 1, and the plan. Panels are halved until two solutions agree."""
    horizon, discounting = saver.horizon, saver.discounting
    pace = (abs(saver.risk_aversion - 1) * abs(saver.certain_return) - discounting.log(horizon) / horizon) * horizon
    graded = discounting.graded(horizon, max(saver.terminal_root, 1e-6 * horizon) if saver.terminal_root else math.inf)
    even = np.linspace(0, horizon, 3 + math.ceil(pace / min(saver.risk_aversion, 1) / 3))
    edges, last = np.union1d(even, graded[graded < 0.7 * even[1]]), math.nan
    while len(edges) <= _MOST_PANELS:
        with np.errstate(all="ignore"):
            plan = _collocated(saver, edges)
        if (change := abs(plan.ratios[0] / last - 1) + _ROUNDING) <= max(tol, 2 * _ROUNDING):
            return Estimate(1.0, change) * float(plan.ratios[0] / saver.annuity(horizon)), plan
        edges, last = np.union1d(edges, 0.5 * (edges[1:] + edges[:-1])), plan.ratios[0]
    raise ConvergenceError(
        f"The integral equation did not reach tol = {tol:g} on {_MOST_PANELS} panels. Try a larger tol, or method hjb."
    )


def commitment(saver: BiasedSaver, times: Array) -> tuple[Estimate, Plan]:
    """The same for a saver who binds later selves: Merton's rule, at the rates of discounting seen from today."""
    aversion, discounting = saver.risk_aversion, saver.discounting
    annuity = PresentValue(
        lambda t: (discounting.rate(t) - (1 - aversion) * saver.certain_return) / aversion,
        np.ones_like,
        saver.horizon,
        discounting.graded(saver.horizon),
        saver.terminal_root,
    )
    plan = Plan(times, saver.annuity(saver.horizon - times) / annuity(times))
    return Estimate(1.0, 2 * ACCURACY) / float(annuity(0.0)), plan


def _collocated(saver: BiasedSaver, edges: Array) -> Plan:
    """The ratios are NaN if a panel is too long to be solved."""
    aversion, (left, widths) = saver.risk_aversion, gauss_panels(edges, _POINTS)
    left = np.append(left, saver.horizon)
    (kernel, sizes), annuities = _kernel(saver, edges, left), saver.annuity(left)
    # The logarithms of k, of the integrand without h, and of E at the start of the panel.
    logs, integrand, opening = np.zeros(len(left)), np.zeros(len(left)), 0.0

    def implied(rows: slice, growth: Array) -> Array:
        known = min(rows.stop, len(widths))
        largest = (exponents := sizes[rows, :known] + integrand[:known]).max(axis=1)
        total = (kernel[rows, :known] * np.exp(exponents - largest[:, None])).sum(axis=1)
        total += saver.terminal_root * np.exp(saver.discounting.log(left[rows]) - largest)
        return (growth - largest - np.log(total / annuities[rows])) / aversion

    def speeds(own: Array, rows: slice) -> Array:
        return (aversion - 1) * (saver.certain_return - np.expm1(own) / annuities[rows])

    def residual(own: Array, rows: slice) -> Array:
        growth = opening + 0.5 * widths[rows].sum() * _PARTIAL_INTEGRALS @ speeds(own, rows)
        integrand[rows] = (1 - aversion) * own + growth
        return implied(rows, growth) - own

    for first in range(0, len(widths), _POINTS):
        rows = slice(first, first + _POINTS)
        # The search stops on a relative step, so it works on 1 + log k.
        guess = np.full(_POINTS, 1 + logs[first - 1])
        logs[rows] = scipy.optimize.root(lambda own, rows: residual(own - 1, rows), guess, (rows,), tol=1e-14).x - 1
        if not np.abs(residual(logs[rows], rows)).max() <= _ROUNDING:
            return Plan(left, np.full(len(left), np.nan))
        opening += float(widths[rows] @ speeds(logs[rows], rows))
    logs[-1:] = implied(slice(len(widths), len(left)), np.array([opening]))
    return Plan(saver.horizon - left[::-1], np.exp(logs[::-1]))


def _kernel(saver: BiasedSaver, edges: Array, left: Array) -> tuple[Array, Array]:
    """For each time, the integral of h times each node's polynomial, as a factor and the logarithm of another.

    The quadrature is graded toward that time, since h may fall by much within a panel.
    """
    discounting, delays = saver.discounting, saver.discounting.graded(saver.horizon)
    kernel, sizes = np.zeros((2, len(left), len(edges) - 1, _POINTS))
    for row, now in enumerate(left):
        points, widths = gauss_panels(np.union1d(edges.clip(max=now), (now - delays).clip(0)), _POINTS + 2)
        panels = (edges.searchsorted(points) - 1).clip(0)
        places = 2 * (points - edges[panels]) / np.diff(edges)[panels] - 1
        sizes[row] = discounting.log((now - edges[1:]).clip(0))[:, None]
        widths *= np.exp(discounting.log(now - points) - sizes[row, panels, 0])
        np.add.at(kernel[row], panels, widths[:, None] * _legendre.legvander(places, _POINTS - 1) @ _LAGRANGE)
    return kernel.reshape(len(left), -1), sizes.reshape(len(left), -1)
