"""The dashboard's words, and what its templates can call."""

from dptost.display import numbers
from dptost.study import Outcome
from dptost.web.face import Face
from dptost_coordinator.report.page import stylesheet
from dptost_coordinator.web.drafting.menu import KIND_WORDS


def _margin(outcome: Outcome) -> str:
    return " to ".join(numbers.typeset(numbers.short(end)) for end in outcome.margin or ()) or "None: not tested"


FACE = Face(
    name="dashboard",
    program="dptost",
    server="coordinator",
    sections=("studies", "sites", "dictionaries", "history"),
    tagline="Equivalence trials across hospitals, with no patient’s record leaving its site.",
    too_large="A study file or a dictionary can be up to 1 MiB.",
    package=__package__,
    styles=stylesheet,
    filters={
        "chance": lambda share: ">99%" if share >= 0.995 else numbers.percent(share),  # a simulation cannot show 100%
        "margin": _margin,
        "as_choices": lambda names, before="": [(name, before + name) for name in names],
    },
    names={"KIND_WORDS": KIND_WORDS},
)
