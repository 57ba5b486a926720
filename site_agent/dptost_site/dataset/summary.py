"""The exact figures of a checked dataset, for the steward's eyes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dptost_site.dataset.check import Checked


def summarise(checked: Checked) -> dict[str, Any]:
    """What `dptost-site check --json` prints. The mean of no values is None."""
    snapshot = checked.snapshot
    outcomes = {
        name: {arm: _figures(snapshot.values(name, arm)) for arm in snapshot.arms} for name in snapshot.outcomes
    }
    return {"rows": len(snapshot.arm), "outcomes": outcomes, "warnings": list(checked.warnings)}


def _figures(values: NDArray[np.float64]) -> dict[str, float | None]:
    observed = values[~np.isnan(values)]
    scale = 2.0**64  # exact, and no sum of finite values overflows
    mean = float((observed / scale).mean() * scale) if len(observed) else None
    return {"n": len(observed), "missing": len(values) - len(observed), "mean": mean}
