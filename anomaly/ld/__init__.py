"""Robust estimators of a buffer's overflow probability from measured Markov-modulated traffic.

This implements S. Vassilaras and I. Ch. Paschalidis, "Robust measurement-based buffer overflow probability
estimators for QoS provisioning and traffic anomaly prediction applications" (2012). Rates and service are
amounts per slot, in the buffer's unit. Bad input raises ValueError. See docs/estimator.md.
"""

from anomaly.ld.counts import count_transitions
from anomaly.ld.decay import theta_star, theta_star_gradient
from anomaly.ld.distributions import Empirical, Poisson
from anomaly.ld.estimators import Estimate, Problem
from anomaly.ld.process import MarkovProcess
from anomaly.ld.solvers import Iteration, Solution
from anomaly.ld.windows import Windows, estimate_windows

__all__ = [
    "Empirical",
    "Estimate",
    "Iteration",
    "MarkovProcess",
    "Poisson",
    "Problem",
    "Solution",
    "Windows",
    "count_transitions",
    "estimate_windows",
    "theta_star",
    "theta_star_gradient",
]
