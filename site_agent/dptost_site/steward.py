"""The steward's decisions on waiting studies, and the plain words that inform them."""

import textwrap

import numpy as np

from dptost import epsilon
from dptost.errors import DptostError
from dptost.measures import Mean
from dptost.request import Query, Request, Sharing
from dptost.system.database import Database
from dptost.text import counted, listed, suggest
from dptost_site import policy, shelf
from dptost_site.home import Home
from dptost_site.ledger import budgets, requests
from dptost_site.ledger.requests import Entry, State
from dptost_site.link.identity import Identity
from dptost_site.snapshot import Snapshot


def choose(ledger: Database, study: str, digest: str | None, *states: State) -> Entry:
    """The one request that the steward means."""
    candidates = requests.in_state(ledger, *states)
    prefix = (digest or "").strip().lower()
    named = [entry for entry in candidates if entry.request.study == study and entry.request.digest.startswith(prefix)]
    if not named:
        which = f" with digest {prefix}" if prefix else ""
        others = {entry.request.study for entry in candidates} - {study}
        advice = f"{suggest(study, sorted(others))} `dptost-site pending` lists those that are.".strip()
        raise DptostError(f'No study "{study}"{which} is waiting.', advice)
    if len(named) > 1:
        advice = "Read them with `dptost-site pending`, and name one with --digest."
        raise DptostError(f'{len(named)} different requests are called "{study}".', advice)
    return named[0]


def check_not_swapped(ledger: Database, chosen: Entry) -> None:
    """Refuse if the steward was shown another request of this name, and not this one."""
    earlier = requests.in_state(ledger, "withdrawn", "declined")
    if not chosen.shown and any(entry.shown and entry.request.study == chosen.request.study for entry in earlier):
        message = f'The request called "{chosen.request.study}" has changed since it was shown.'
        raise DptostError(message, "Read it again with `dptost-site pending`.")


def approve(ledger: Database, identity: Identity, request: Request, by: str) -> None:
    with ledger.transaction():
        terms = policy.permit(request, shelf.offered(ledger), identity.member)
        requests.reserve(ledger, request, terms.cohort, by)


def decline(ledger: Database, request: Request, reason: str, by: str) -> None:
    requests.decline(ledger, request, f"The steward declined{f': {reason}' if reason else '.'}", by, veto=True)


def explain(home: Home, ledger: Database, identity: Identity, entry: Entry) -> list[str]:
    """What approval would mean. The lines hold exact local figures, and are for the steward alone."""
    request = entry.request
    lines = [
        f'Study "{request.study}" (digest {request.digest[:16]})',
        f"  Asked by: {entry.submitter}, according to the coordinator at {identity.addresses[0]}",
    ]
    try:
        terms = policy.permit(request, shelf.offered(ledger), identity.member)
    except requests.Refusal as refusal:
        return [*lines, f"  It cannot be approved. {refusal}"]
    arms, now = policy.declared_arms(request, terms), budgets.balance(ledger, terms.cohort)
    snapshot = shelf.snapshot_of(home, ledger, terms.name)
    lines += [f"  Dataset: {terms.name}", f"  What would leave, for each of the arms {', '.join(arms)}:"]
    for query in request.queries:
        numbers = query.measure.for_steward(request.mechanism)
        lines += [f"    {query.outcome}, at ε = {epsilon.show(query.epsilon)}: {numbers}."]
        lines += _clamping(query, snapshot, arms)
    after = epsilon.left(now.left, request.epsilon)
    lines += [
        f'  Cost: ε = {epsilon.show(request.epsilon)}. The cohort "{terms.cohort}" has {epsilon.show(now.left)} of '
        f"{epsilon.show(now.budget)} left now, and {epsilon.show(after)} would remain."
    ]
    return lines + (_changed_trust(request.sharing) if request.sharing else [])


def _clamping(query: Query, snapshot: Snapshot, arms: tuple[str, ...]) -> list[str]:
    if not isinstance(query.measure, Mean):
        return []
    low, high = query.measure.bounds
    values = np.concatenate([snapshot.values(query.outcome, arm) for arm in arms])
    observed, below, above = (int(np.count_nonzero(test)) for test in (~np.isnan(values), values < low, values > high))
    share = f"{(below + above) / observed:.1%}" if observed else "none"
    return [
        f"      Values are first clamped to {low:g}–{high:g}{', then logged' if query.measure.scale == 'log' else ''}.",
        f"      For your eyes only: {share} of your {counted(observed, 'value')} lie outside these bounds "
        f"({below:,} below, {above:,} above).",
    ]


def _changed_trust(sharing: Sharing) -> list[str]:
    sites = [member.site for member in sharing.roster.members]
    trust = (
        f"SHARED NOISE changes whom you trust. Your site adds only 1/{sharing.honest} of the noise, and masks its "
        f"numbers so that only the total of all {len(sites)} sites can be read. The guarantee holds only if the other "
        f"sites add their shares. It survives {counted(sharing.colluders, 'site')} colluding with the coordinator, "
        "and no more. If a site never sends its part, your ε stays spent and nothing can be read."
    )
    return [
        *textwrap.wrap(trust, 100, initial_indent="  ", subsequent_indent="  "),
        f"  Roster, which you have pinned: {listed(sites)} (fingerprint {sharing.roster.fingerprint[:16]}…)",
    ]
