"""The main keys of a report's JSON, for the API's description. `report/data.py` makes it, with more."""

from typing import Any

from typing_extensions import TypedDict

Ends = tuple[float | None, float | None]


class Comparison(TypedDict):
    """`arm` against `versus`, or against the outcome's reference. A withheld or infinite figure is null."""

    outcome: str
    arm: str
    versus: str | None
    contrast: str
    estimate: float | None
    interval: Ends
    confidence: float
    margin: Ends
    p_value: float | None
    equivalent: bool
    verdict: str
    borderline: bool
    withheld: str | None


class Arm(TypedDict):
    """One arm alone. Its `count` carries noise."""

    outcome: str
    arm: str
    count: float | None
    estimate: float | None
    interval: Ends


class Claim(TypedDict):
    """Whether every primary outcome passed."""

    outcomes: list[str]
    shown: bool
    p_value: float | None


class Results(TypedDict):
    """The JSON of `dptost run --json`. The manual lists every key."""

    study: str
    digest: str
    sites: list[str]
    absent: list[str]
    epsilon_spent: dict[str, str]
    alpha: float
    departures: list[str]
    warnings: list[str]
    primary: Claim | None
    outcomes: list[dict[str, Any]]
    arms: list[Arm]
    comparisons: list[Comparison]
