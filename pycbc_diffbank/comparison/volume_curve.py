"""Detection volume against size, and our size at another bank's volume."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

_GROWTHS = (1.05, 1.3, 2.0)


def volume_figures(entry: Mapping[str, Any]) -> Mapping[str, Any]:
    """Those of the population if there is one, else of the uniform family, else of all signals."""
    return entry.get("population") or entry["families"].get("uniform", entry)


def budgets_to_try(cover: int, others: Sequence[int]) -> list[int]:
    """From just above the cover's size to past the largest other bank's."""
    sizes = {math.ceil(growth * cover) for growth in _GROWTHS}
    return sorted(sizes | {size for size in [max(others, default=0)] if size > 1.2 * max(sizes)})


def size_at_volume(curve: Sequence[Mapping[str, Any]], volume: float) -> int | None:
    """By interpolating the logarithm of the loss; None if no size on the curve keeps so much."""
    kept = np.maximum.accumulate([point["volume_kept"] for point in curve])
    if volume > kept[-1]:
        return None
    gains = -np.log(np.maximum(1 - np.append(kept, volume), 1e-12))
    return round(np.interp(gains[-1], gains[:-1], [point["templates"] for point in curve]))
