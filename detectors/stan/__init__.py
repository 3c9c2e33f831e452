"""STAN, the summary statistics ensemble of Blagov, Muñiz-Cuza and Boehm (2025)."""

from detectors.stan._batch import StanResult, stan
from detectors.stan._online import Departures, Stan
from detectors.stan._statistics import STATISTICS, summarise

__all__ = ["STATISTICS", "Departures", "Stan", "StanResult", "stan", "summarise"]
