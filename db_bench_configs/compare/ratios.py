"""The ratio between paired measurements, with its confidence interval."""

import math
from dataclasses import dataclass
from statistics import fmean, stdev


@dataclass(frozen=True)
class Ratio:
    """A geometric mean, and the ends of its 95% interval. One pair gives no interval."""

    mean: float
    low: float | None = None
    high: float | None = None

    @property
    def may_be_one(self) -> bool:
        return self.low is not None and self.high is not None and self.low <= 1 <= self.high


def student_t(degrees: int) -> float:
    """The 97.5th percentile of Student's distribution, to within 0.5%."""
    exact = [12.706, 4.303, 3.182, 2.776]
    return exact[degrees - 1] if degrees <= len(exact) else 1.96 + 2.4 / degrees + 3 / degrees**2


def paired_ratio(ours: list[float], theirs: list[float]) -> Ratio | None:
    """None if one of theirs is zero."""
    if not all(theirs):
        return None
    if not all(ours):
        return Ratio(fmean(ours) / fmean(theirs))
    logs = [math.log(a / b) for a, b in zip(ours, theirs)]
    mean = fmean(logs)
    if len(logs) == 1:
        return Ratio(math.exp(mean))
    margin = student_t(len(logs) - 1) * stdev(logs) / math.sqrt(len(logs))
    return Ratio(math.exp(mean), math.exp(mean - margin), math.exp(mean + margin))
