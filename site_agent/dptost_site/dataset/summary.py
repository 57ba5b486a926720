"""The exact figures of a checked dataset, for the steward's eyes."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dptost_site.dataset.check import Checked
from dptost_site.dataset.kinds import module_of

HEADERS = ("Outcome", "Arm", "Observed", "Missing", "Summary", "Range")


def summarise(checked: Checked) -> dict[str, Any]:
    """What `dptost-site check --json` prints."""
    outcomes: dict[str, dict[str, Any]] = {}
    for name, declared in checked.declared.items():
        figures = module_of(declared.kind).figures
        outcomes[name] = {
            arm: {"n": len(observed), "missing": missing, **figures(observed, declared)}
            for arm, observed, missing in _arms(checked, name)
        }
    return {"rows": len(checked.snapshot.arm), "outcomes": outcomes, "warnings": list(checked.warnings)}


def summary_rows(checked: Checked) -> Iterator[tuple[str, ...]]:
    """What `dptost-site check` prints under `HEADERS`."""
    for name, declared in checked.declared.items():
        for index, (arm, observed, missing) in enumerate(_arms(checked, name)):
            words = module_of(declared.kind).in_words(observed, declared) if len(observed) else ("", "")
            yield "" if index else name, arm, f"{len(observed):,}", f"{missing:,}", *words


def _arms(checked: Checked, outcome: str) -> Iterator[tuple[str, NDArray[np.float64], int]]:
    """Each arm, its observed values, and how many are missing."""
    for arm in checked.snapshot.arms:
        values = checked.snapshot.values(outcome, arm)
        observed = values[~np.isnan(values).any(axis=tuple(range(1, values.ndim)))]
        yield arm, observed, len(values) - len(observed)
