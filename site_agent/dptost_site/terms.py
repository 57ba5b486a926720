"""What a dataset file declares and allows. None of it depends on a patient's data."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from dptost.request import Mechanism


@dataclass(frozen=True)
class SharedNoiseTerms:
    rosters: tuple[str, ...]  # the fingerprints that the steward has pinned, in lower-case hex
    least_colluders: int


@dataclass(frozen=True)
class Terms:
    name: str
    cohort: str
    budget: Decimal
    arms: tuple[str, ...]
    outcomes: Mapping[str, Literal["mean", "proportion"]]
    approval: Literal["manual", "auto"] = "manual"
    study_cap: Decimal | None = None
    mechanisms: tuple[Mechanism, ...] = ("sums",)
    shared_noise: SharedNoiseTerms | None = None
