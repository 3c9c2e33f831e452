"""One plain sentence for each alarm."""

import math

from detectors.ensemble import Finding
from detectors.group import GroupFinding
from service.formats.timestamps import format_timestamp
from service.text import count, shared_start

# How a stretch was unusual, by the statistic that departed most.
_MANNERS = {
    "shape": "took a shape unlike any seen before",
    "pattern": "followed a pattern unlike any seen before",
    "step": "shifted in level",
    "deviation": "varied by an unusual amount",
    "skewness": "rose and fell in an unusually lopsided way",
    "kurtosis": "mixed small and large steps in an unusual way",
    "turning_points": "changed direction at an unusual pace",
    "point_anomaly": "moved unusually abruptly",
}
_UNITS = (("day", 86400), ("hour", 3600), ("minute", 60), ("second", 1))
# A value this many times the noise from the expected one needs no other explanation.
_PLAINLY_OFF = 4


def explain(finding: Finding) -> str:
    subject = "The rate" if finding.is_rate else "The value"
    if finding.kind == "stuck":
        return f"{subject} {_stuck(finding)}."
    if finding.kind == "out_of_range":
        return f"{subject} {_out_of_range(finding)}."
    if finding.statistic == "time_of_day":
        return f"{subject} {_untimely(finding)}."
    if finding.statistic == "reset":
        value, expected = _figures(finding)
        return f"The total was not reset when it usually is: it read {value}, not {expected}."
    return f"{subject} {_anomaly(finding)}."


def explain_group(finding: GroupFinding) -> str:
    """Such as "current is 4.1 where flow and speed imply 3.2", with what names share left out."""
    names = _short_names([name for name, _ in finding.members])
    gap = abs(finding.value - finding.expected)
    value, expected = (_figure(x, gap, finding.is_rate) for x in (finding.value, finding.expected))
    (first, largest), *rest = finding.members
    subject = f"The rate of {names[first]}" if finding.is_rate else names[first]
    others = " and ".join(names[name] for name in finding.implied_by)
    verb = "imply" if len(finding.implied_by) > 1 else "implies"
    usual = f"{others} {verb} {expected}" if others else f"about {expected} was expected"
    also = [names[name] for name, share in rest if share > largest / 2]
    also = also if len(also) < 4 else [*also[:2], f"{len(also) - 2} more"]
    listed = " and ".join(filter(None, (", ".join(also[:-1]), *also[-1:])))
    too = f"; {listed} {'are' if len(also) > 1 else 'is'} off too" if also else ""
    return (
        f"{subject} {'was' if finding.change == 'resolved' else 'is'} {value} where {usual}{too}."
    )


def _short_names(names: list[str]) -> dict[str, str]:
    """Without the folders that all begin with, or the labels that all end with."""
    start = shared_start(names).partition("{")[0]
    cut = max(start.rfind("/"), start.rfind(".")) + 1
    has_one_ending = len({name.partition("{")[2] for name in names}) == 1
    return {
        name: (name.partition("{")[0] if has_one_ending else name)[cut:] or name for name in names
    }


def explain_no_data(silent_for: int, *, has_overslept: bool = False) -> str:
    usually = ", and it is usually back by now" if has_overslept else ""
    return f"No data arrived for at least {_duration(silent_for)}{usually}."


def explain_unusable(silent_for: int, why: str) -> str:
    return f"No usable data for at least {_duration(silent_for)}: {why}."


def explain_missing(readings: int, lasted: int) -> str:
    """`lasted` is 0 if the points have no dates."""
    run = f"{readings:,} readings in a row were" if readings > 1 else "a reading was"
    return f"Points arrived, but {run} missing{f', for {_duration(lasted)}' if lasted > 0 else ''}."


def explain_down(failed_checks: int) -> str:
    return f"The target is down: the last {count(failed_checks, 'scrape')} failed."


def _duration(nanoseconds: int) -> str:
    seconds = nanoseconds / 1e9
    for unit, size in _UNITS:
        if seconds >= 2 * size:
            return count(int(seconds / size), unit)
    return "1 second" if seconds >= 1 else f"{seconds:.2g} seconds"


def _anomaly(finding: Finding) -> str:
    value, expected = _figures(finding)
    gap = finding.value - finding.expected
    points = _points(finding)
    if abs(gap) > _PLAINLY_OFF * finding.noise:
        moved = "rose" if gap > 0 else "fell"
        was = "was" if finding.change == "resolved" else "has been"
        lasting = f", and {was} unusual for {count(points, 'point')}" if points > 1 else ""
        return f"{moved} to {value} where about {expected} was expected{lasting}"
    manner = _MANNERS.get(finding.statistic)
    if manner is None:
        side = "higher" if gap > 0 else "lower"
        manner = f"ran {side} than usual" if abs(gap) > 0 else "behaved unusually"
    stretch = f"{manner} over {count(max(points, finding.length), 'point')}"
    if not abs(gap) > finding.noise:
        return stretch
    return f"{stretch}, reading {value} where about {expected} was expected"


def _untimely(finding: Finding) -> str:
    value, usual = _figures(finding)
    clock = format_timestamp(finding.peak_time)[11:16]
    sentence = f"was about {value} where about {usual} is usual at {clock} UTC"
    lasted = finding.end.time - finding.start.time
    if lasted <= 0:
        return sentence
    was = "was" if finding.change == "resolved" else "has been"
    side = "high" if finding.value > finding.expected else "low"
    return f"{sentence}, and {was} too {side} for {_duration(lasted)}"


def _stuck(finding: Finding) -> str:
    value = _figure(finding.value, 0, finding.is_rate)
    points = count(max(_points(finding), finding.length), "point")
    stayed = "stayed" if finding.change == "resolved" else "has stayed"
    return f"{stayed} at exactly {value} for {points}, though it normally varies"


def _out_of_range(finding: Finding) -> str:
    value, _ = _figures(finding)
    bound = _figure(finding.expected, 0, finding.is_rate)
    if finding.value > finding.expected:
        return f"rose to {value}, above its valid maximum of {bound}"
    return f"fell to {value}, below its valid minimum of {bound}"


def _points(finding: Finding) -> int:
    return finding.end.index - finding.start.index + 1


def _figures(finding: Finding) -> tuple[str, str]:
    gap = abs(finding.value - finding.expected)
    return (
        _figure(finding.value, gap, finding.is_rate),
        _figure(finding.expected, gap, finding.is_rate),
    )


def _figure(number: float, gap: float, is_rate: bool) -> str:
    """Three digits, or as many as show a difference of `gap`; with no gap, up to ten."""
    unit = " a second" if is_rate else ""
    if number == 0 or not math.isfinite(number):
        return f"{number + 0.0:g}{unit}"
    magnitude = math.floor(math.log10(abs(number)))
    digits = max(3, magnitude - math.floor(math.log10(gap)) + 2) if 0 < gap < math.inf else 10
    digits = min(digits, 17)
    if not -5 <= magnitude < 15:
        return f"{number:.{digits}g}{unit}"
    text = f"{number:,.{max(0, digits - magnitude - 1)}f}"
    return f"{text.rstrip('0').rstrip('.') if '.' in text else text}{unit}"
