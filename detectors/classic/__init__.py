"""The papers' own detectors on a stream, each held to its mean + 3 sigma on normal data."""

from detectors.classic._classic import Classic
from detectors.classic._members import Member

__all__ = ["Classic", "Member"]
