"""Displays of paths, searches, stability and convergence. They need matplotlib."""

from sklearn_psca.plotting._convergence import ConvergenceDisplay
from sklearn_psca.plotting._curve import CrossValidationDisplay
from sklearn_psca.plotting._intervals import IntervalDisplay
from sklearn_psca.plotting._path import CoefficientPathDisplay
from sklearn_psca.plotting._stability import StabilityDisplay

__all__ = [
    "CoefficientPathDisplay",
    "ConvergenceDisplay",
    "CrossValidationDisplay",
    "IntervalDisplay",
    "StabilityDisplay",
]

for _name in __all__:
    globals()[_name].__module__ = __name__
