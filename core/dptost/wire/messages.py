"""Between protobuf messages and checked values."""

from collections.abc import Iterable
from functools import lru_cache
from typing import assert_never

from dptost import epsilon
from dptost.cells import Cell
from dptost.errors import InputError, under_key
from dptost.measures import Mean, Measure, Ordinal, Proportion, StratifiedProportion, Survival
from dptost.recipes import Covariate, Recipe
from dptost.request import Mechanism, Member, Query, Request, Roster, Sharing
from dptost.wire.v1 import release_pb2, request_pb2

_MECHANISMS: dict[Mechanism, request_pb2.Mechanism.ValueType] = {
    "sums": request_pb2.MECHANISM_SUMS,
    "classic": request_pb2.MECHANISM_CLASSIC,
}


def request_message(request: Request) -> request_pb2.Request:
    message = request_pb2.Request(
        study=request.study, dataset=request.dataset, arms=request.arms, mechanism=_MECHANISMS[request.mechanism]
    )
    for query in request.queries:
        _write_query(query, message.queries.add())
    if request.sharing:
        message.sharing.colluders = request.sharing.colluders
        message.sharing.quorum = request.sharing.quorum or 0
        for member in request.sharing.roster.members:
            message.sharing.roster.add(site=member.site, public_key=member.public_key)
    return message


def read_request(message: request_pb2.Request) -> Request:
    """Every rule of a request is checked again here: a site takes nothing on the coordinator's word."""
    mechanism = next((name for name, number in _MECHANISMS.items() if number == message.mechanism), None)
    if mechanism is None:
        raise InputError("mechanism", "is not one that this version knows.")
    sharing = None
    if message.HasField("sharing"):
        roster = Roster(tuple(Member(member.site, member.public_key) for member in message.sharing.roster))
        sharing = Sharing(roster, message.sharing.colluders, message.sharing.quorum or None)
    queries = tuple(_query(query) for query in message.queries)
    return Request(message.study, message.dataset, tuple(message.arms), queries, mechanism, sharing)


def request_bytes(request: Request) -> bytes:
    """The form in which both sides store a request."""
    return request_message(request).SerializeToString()


@lru_cache(maxsize=256)  # both sides look a request up at every message, and a roster is slow to check
def stored_request(stored: bytes) -> Request:
    return read_request(request_pb2.Request.FromString(stored))


def release_payload(
    digest: str, site: str, cells: Iterable[Cell], key_set_digest: str = "", plan_digest: str = ""
) -> bytes:
    messages = [release_pb2.Cell(outcome=cell.outcome, arm=cell.arm, numbers=cell.numbers) for cell in cells]
    release = release_pb2.Release(
        request_digest=digest, site=site, cells=messages, key_set_digest=key_set_digest, plan_digest=plan_digest
    )
    return release.SerializeToString()


def read_cells(payload: bytes) -> list[Cell]:
    return [Cell(cell.outcome, cell.arm, tuple(cell.numbers)) for cell in release_pb2.Release.FromString(payload).cells]


def _query(message: request_pb2.Query) -> Query:
    with under_key(f"outcomes.{message.outcome[:120]}"):
        adjust = tuple(Covariate(x.name, x.slope, x.centre, _read_mean(x.measure)) for x in message.adjust)
        recipe = Recipe(message.of or None, message.population or None, adjust)
        outside = epsilon.parse(message.outside_epsilon, "outside_epsilon") if message.outside_epsilon else None
        return Query(message.outcome, _read_measure(message), epsilon.parse(message.epsilon), recipe, outside)


def _write_query(query: Query, message: request_pb2.Query) -> None:
    message.outcome, message.epsilon = query.outcome, epsilon.show(query.epsilon)
    _write_measure(query.measure, message)
    message.of, message.population = query.recipe.of or "", query.recipe.population or ""
    for x in query.recipe.adjust:
        message.adjust.add(name=x.name, slope=x.slope, centre=x.centre, measure=_mean_message(x.measure))
    if query.outside_epsilon:
        message.outside_epsilon = epsilon.show(query.outside_epsilon)


def _mean_message(measure: Mean) -> request_pb2.Mean:
    return request_pb2.Mean(low=measure.bounds[0], high=measure.bounds[1], log_scale=measure.scale == "log")


def _read_mean(message: request_pb2.Mean) -> Mean:
    return Mean((message.low, message.high), "log" if message.log_scale else "linear")


def _write_measure(measure: Measure, message: request_pb2.Query) -> None:
    match measure:
        case Mean():
            message.mean.CopyFrom(_mean_message(measure))
        case Proportion():
            message.proportion.SetInParent()
        case StratifiedProportion():
            strata = request_pb2.StratifiedProportion(of=measure.of, levels=measure.levels, cuts=measure.cuts)
            message.stratified_proportion.CopyFrom(strata)
        case Survival():
            message.survival.times.extend(measure.times)
        case Ordinal():
            message.ordinal.CopyFrom(request_pb2.Ordinal(levels=measure.levels, cuts=measure.cuts))
        case _:
            assert_never(measure)


def _read_measure(message: request_pb2.Query) -> Measure:
    match message.WhichOneof("measure"):
        case "mean":
            return _read_mean(message.mean)
        case "proportion":
            return Proportion()
        case "stratified_proportion":
            strata = message.stratified_proportion
            return StratifiedProportion(tuple(strata.levels), tuple(strata.cuts), strata.of)
        case "survival":
            return Survival(tuple(message.survival.times))
        case "ordinal":
            return Ordinal(tuple(message.ordinal.levels), tuple(message.ordinal.cuts))
    raise InputError("kind", "is not one that this version knows.")
