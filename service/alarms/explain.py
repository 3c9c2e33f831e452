"""One plain sentence for each alarm."""

import math

from detectors.ensemble import Finding

_UNITS = (("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1))


def explain(finding: Finding) -> str:
    subject = "The rate" if finding.is_rate else "The value"
    value, expected = _figures(finding)
    if finding.kind == "stuck":
        return f"{subject} has been stuck at {value}, though it normally varies."
    if finding.kind == "out_of_range":
        return f"{subject} reached {value}, outside its valid range."
    return f"{subject} was {value} where about {expected} was expected."


def explain_no_data(silent_for: int) -> str:
    return f"No data has arrived for {duration(silent_for)}."


def duration(nanoseconds: int) -> str:
    seconds = nanoseconds / 1e9
    for unit, size in _UNITS:
        if seconds >= 2 * size:
            return f"{round(seconds / size):,} {unit}s"
    return f"{seconds:.2g} seconds"


def _figures(finding: Finding) -> tuple[str, str]:
    return f"{finding.value:.4g}", "?" if math.isnan(
        finding.expected
    ) else f"{finding.expected:.4g}"
