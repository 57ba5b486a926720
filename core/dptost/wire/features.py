"""What a request needs of an agent that the first agents could not do.

An agent lists its features in its status, so the operator learns beforehand who must upgrade. Safety does not rest on
the list: an agent that is asked for what it does not know works out another digest, and declines.
"""

from collections.abc import Callable

from dptost.request import Request

# The names go over the wire and into messages, so they never change.
_USED_BY: dict[str, Callable[[Request], bool]] = {
    "survival": lambda request: any(query.measure.kind == "survival" for query in request.queries),
    "ordinal": lambda request: any(query.measure.kind == "ordinal" for query in request.queries),
    "quorum": lambda request: bool(request.sharing and request.sharing.quorum),
    "strata": lambda request: any("strata" in query.measure.own_keys for query in request.queries),
    "of": lambda request: any(query.recipe.of for query in request.queries),
    "population": lambda request: any(query.recipe.population for query in request.queries),
    "adjust": lambda request: any(query.recipe.adjust for query in request.queries),
    "outside_epsilon": lambda request: any(query.outside_epsilon for query in request.queries),
}

# No request needs the last one: an agent that lacks it ignores a result that it is sent.
FEATURES = (*_USED_BY, "results")


def needed(request: Request) -> list[str]:
    return [feature for feature, used_by in _USED_BY.items() if used_by(request)]
