"""What every benchmark shares: pinning, timing and the table of results."""

import os
import platform
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from rich.console import Console
from rich.table import Table
from rich.text import Text


@dataclass(frozen=True, slots=True)
class Row:
    """One figure. It meets its target if it is `at_least` and `at_most` what is given."""

    work: str
    value: float
    unit: str = "x"
    at_least: float | None = None
    at_most: float | None = None
    detail: str = ""

    @property
    def met(self) -> bool | None:
        """None for a figure that is only reported."""
        if self.at_least is None and self.at_most is None:
            return None
        high_enough = self.at_least is None or self.value >= self.at_least
        return high_enough and (self.at_most is None or self.value <= self.at_most)


@contextmanager
def one_core(which: int = 0) -> Iterator[None]:
    """Pin this process, and any it starts meanwhile, to one core. Only Linux can."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    allowed = sorted(os.sched_getaffinity(0))
    _pin_every_thread([allowed[which % len(allowed)]])
    try:
        yield
    finally:
        _pin_every_thread(allowed)


def _pin_every_thread(cores: list[int]) -> None:
    for thread in os.listdir("/proc/self/task"):
        with suppress(ProcessLookupError):
            os.sched_setaffinity(int(thread), cores)


def best_seconds(
    work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> float:
    """The least time `work` takes, in CPU time by default. A first run may compile."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def describe_machine() -> str:
    """The processor, its cores and the Python."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    processor = next(names, platform.machine())
    return f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}"


def print_rows(title: str, rows: Sequence[Row]) -> None:
    """Print figures beside their targets."""
    table = Table("Work", "Measured", "Target", "", "Detail", title=title, title_justify="left")
    verdicts = {True: Text("met", "green"), False: Text("MISSED", "red"), None: Text()}
    for row in rows:
        limits = ((">=", row.at_least), ("<=", row.at_most))
        target = ", ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)
        figure = f"{row.value:,.0f}" if abs(row.value) >= 100 else f"{row.value:.3g}"
        measured = f"{figure} {row.unit}".strip()
        table.add_row(Text(row.work), Text(measured), target, verdicts[row.met], Text(row.detail))
    console = Console()
    Console(width=console.width if console.is_terminal else 180).print(table)
