"""What a user may choose about one series' detection."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, TypeAlias, get_args

DetectorName: TypeAlias = Literal["profile", "damp", "stan", "dwt_ttest"]
Direction: TypeAlias = Literal["both", "up", "down"]

DETECTOR_NAMES: tuple[DetectorName, ...] = get_args(DetectorName)
MIN_TRAIN = 32
MIN_WINDOW = 4
MAX_WINDOW = 2048
MIN_HISTORY = 64
_MOST_POINTS = 1 << 60


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """The defaults suit most series.

    train: points to learn from before the first score; "auto" stops when more no longer helps.
    detectors: which families vote.
    window: the length of the series' pattern; found from the data when None.
    history: sizes the memory of earlier points.
    sigmas: an alarm is raised when the score passes this.
    direction, min_deviation: alarm only on this side of, and this far from, the expected value.
    valid_range: (low, high), either may be None; a value outside is an alarm of its own.
    counter: score the rate of increase; recognised from the data when None.
    quiet_routine: mark an anomaly as routine if its like has often come and passed.
    """

    train: int | Literal["auto"] = 256
    detectors: tuple[DetectorName, ...] = ("profile", "stan", "dwt_ttest")
    window: int | None = None
    history: int = 4096
    sigmas: float = 3.0
    direction: Direction = "both"
    min_deviation: float = 0.0
    valid_range: tuple[float | None, float | None] | None = None
    counter: bool | None = None
    quiet_routine: bool = True

    def __post_init__(self) -> None:
        self._make_plain()
        if self.train != "auto" and (isinstance(self.train, str) or self.train < MIN_TRAIN):
            raise ValueError(f'train must be "auto" or at least {MIN_TRAIN} points')
        if not self.detectors or not set(self.detectors) <= set(DETECTOR_NAMES):
            raise ValueError(f"detectors must name one or more of {', '.join(DETECTOR_NAMES)}")
        if self.history < MIN_HISTORY:
            raise ValueError(f"history must be at least {MIN_HISTORY} points")
        longest = min(MAX_WINDOW, self.history // 2)
        if self.window is not None and not MIN_WINDOW <= self.window <= longest:
            raise ValueError(f"window must be from {MIN_WINDOW} to {longest} at this history")
        if not 0 < self.sigmas < math.inf:
            raise ValueError("sigmas must be a number above 0")
        if self.direction not in get_args(Direction):
            raise ValueError('direction must be "both", "up" or "down"')
        if not 0 <= self.min_deviation < math.inf:
            raise ValueError("min_deviation must be a number, 0 or more")
        low, high = self.bounds
        if not low <= high or low == math.inf or high == -math.inf:
            raise ValueError("valid_range must be [low, high] with low at most high")

    def _make_plain(self) -> None:
        """NumPy numbers and lists become Python numbers and tuples, which compare and store."""
        plain: dict[str, object] = {
            "detectors": tuple(self.detectors),
            "quiet_routine": bool(self.quiet_routine),
            "sigmas": float(self.sigmas),
            "min_deviation": float(self.min_deviation),
            "counter": None if self.counter is None else bool(self.counter),
        }
        if self.valid_range is not None:
            plain["valid_range"] = tuple(v if v is None else float(v) for v in self.valid_range)
        for name in ("train", "window", "history"):
            count = getattr(self, name)
            if count is not None and not isinstance(count, str):
                if not isinstance(count, Integral) or int(count) > _MOST_POINTS:
                    raise ValueError(f"{name} must be a whole number of points, not {count!r}")
                plain[name] = int(count)
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    @property
    def bounds(self) -> tuple[float, float]:
        """`valid_range`, with infinity for an open end."""
        low, high = self.valid_range or (None, None)
        return -math.inf if low is None else low, math.inf if high is None else high
