"""Scores several series together, by how they have moved together before."""

from detectors.group._group import MAX_MEMBERS, Group, warm_up
from detectors.group._results import ALARM_LEVEL, GroupFinding, GroupReport

__all__ = ["ALARM_LEVEL", "MAX_MEMBERS", "Group", "GroupFinding", "GroupReport", "warm_up"]
