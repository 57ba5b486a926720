"""What sites have declared, which is all that a form offers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal

from dptost.study import Study
from dptost_coordinator.federation.sites import Site


@dataclass(frozen=True)
class Menu:
    """One dataset. Arms and outcomes map to the number of sites that declare them."""

    dataset: str
    sites: tuple[str, ...]  # who would take part by default
    declaring: int  # a site whose agent has never connected has declared nothing
    arms: dict[str, int]
    outcomes: dict[str, int]
    kinds: dict[str, str]
    least_left: Decimal | None


def datasets(sites: Sequence[Site]) -> list[str]:
    return sorted({offering.name for site in sites if not site.revoked for offering in site.datasets or ()})


def menu_of(dataset: str, candidates: Sequence[Site], study: Study | None = None) -> Menu:
    """With a `study`, its own arms and outcomes come first and in its order, declared or not."""
    offerings = [offering for site in candidates if (offering := site.offering(dataset))]
    arms = Counter(arm for one in offerings for arm in one.arms)
    means = Counter(name for one in offerings for name in one.means)
    proportions = Counter(name for one in offerings for name in one.proportions)
    own = study.outcomes if study else ()
    kinds: dict[str, str] = {one.name: one.measure.kind for one in own}
    for name in (*means, *proportions):
        kinds.setdefault(name, "mean" if means[name] >= proportions[name] else "proportion")
    return Menu(
        dataset=dataset,
        sites=tuple(site.name for site in candidates),
        declaring=len(offerings),
        arms={arm: arms[arm] for arm in (*(study.arms if study else ()), *arms)},
        outcomes={name: (means if kind == "mean" else proportions)[name] for name, kind in kinds.items()},
        kinds=kinds,
        least_left=min((one.left for one in offerings), default=None),
    )
