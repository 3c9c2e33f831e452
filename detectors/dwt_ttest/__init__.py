"""DWTt-test, the Haar wavelet t-test of Mele, Cafaro, Coluccia and Epicoco (2026)."""

from detectors.dwt_ttest._batch import dwt_ttest
from detectors.dwt_ttest._sliding import DwtTTest

__all__ = ["DwtTTest", "dwt_ttest"]
