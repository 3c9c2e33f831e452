"""Keeps the strongest distinct stretches since training."""

from dataclasses import dataclass, field

from detectors.ensemble import Peak

_KEPT = 32


@dataclass(slots=True)
class Peaks:
    """The last of `found` may still grow, until the position `open_until`."""

    found: list[Peak] = field(default_factory=list)
    open_until: int = -1

    @property
    def floor(self) -> float:
        """A score must pass this to be of interest. It never falls."""
        return min(peak.score for peak in self.found) if len(self.found) == _KEPT else 0.0

    def note(self, position: int, peak: Peak, apart: int) -> None:
        """High scores belong to one stretch until `apart` positions have had none."""
        if position > self.open_until:
            if len(self.found) == _KEPT:
                self.found.remove(min(self.found, key=lambda each: each.score))
            self.found.append(peak)
        elif peak.score > self.found[-1].score:
            self.found[-1] = peak
        if 2 * peak.score > self.found[-1].score:
            self.open_until = position + apart

    def top(self, k: int) -> list[Peak]:
        return sorted(self.found, key=lambda peak: -peak.score)[: max(k, 0)]
