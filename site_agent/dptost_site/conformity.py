"""A dataset held against the consortium's dictionary. What is found is for the steward alone, and is never sent."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from dptost import agreement
from dptost.agreement import Difference
from dptost.dictionary import Dictionary, Entry
from dptost.system.database import Database
from dptost.text import counted
from dptost_site import ranges
from dptost_site.ledger import log
from dptost_site.snapshot import Snapshot
from dptost_site.terms import Terms

_MANY = 0.05  # of the values out of range. Fewer are more likely errors of entry, which clamping absorbs


def differences(terms: Terms, snapshot: Snapshot, dictionaries: Mapping[str, Dictionary]) -> list[Difference]:
    dictionary = dictionaries.get(terms.name)
    if dictionary is None:
        return list(agreement.of_dataset_name(terms.name, dictionaries))
    names = agreement.of_names(terms.arms, terms.outcomes, dictionary)
    return [*names, *of_values(terms, snapshot, dictionary, terms.outcomes)]


def of_values(terms: Terms, snapshot: Snapshot, dictionary: Dictionary, names: Iterable[str]) -> Iterator[Difference]:
    for name in names:
        entry, declared = dictionary.outcomes.get(name), terms.outcomes.get(name)
        if entry and declared and entry.range and entry.kind == declared.kind:
            column = snapshot.outcomes[name]
            found = ranges.fit(column if column.ndim == 1 else column[:, 0], entry.range[0], entry.range[1], entry.unit)
            if found.outside or found.cramped:
                yield _of_range(name, entry, found, derived=declared.formula)


def unconfirmed(ledger: Database, dataset: str, found: Sequence[Difference]) -> list[Difference]:
    """Those that stop `add`. A confirmation also serves for later refreshes of the dataset."""
    entries = (each.details for each in log.entries(ledger, "differences confirmed"))
    confirmed = {gist for details in entries if details["dataset"] == dataset for gist in details["differences"]}
    return [each for each in found if each.stops and (each.gist or each.text) not in confirmed]


def confirm(ledger: Database, dataset: str, found: Sequence[Difference], by: str) -> None:
    """Call this once the dataset has been added."""
    if fresh := [each.gist or each.text for each in unconfirmed(ledger, dataset, found)]:
        log.append(ledger, "differences confirmed", dataset=dataset, differences=fresh, by=by)


def _of_range(name: str, entry: Entry, found: ranges.Fit, *, derived: bool) -> Difference:
    span = f"the dictionary's range of {entry.span}"
    if found.cramped:
        gist = text = f"{name} has values that are tiny for {span}."
    else:
        gist = f"{name} has {'most' if found.share > 0.5 else 'many'} values outside {span}."
        sides = f"{found.below:,} below, {found.above:,} above"
        text = f"{name} has {found.outside:,} of {counted(found.observed, 'value')} outside {span} ({sides})."
    if found.factor:
        remedy = "correct its formula" if derived else f"add `{found.remedy}` under [outcomes.{name}]"
        text, gist = f"{text} {found.hint} If so, {remedy}.", f"{gist} {found.hint}"
    many = found.share > _MANY and (found.outside > 2 or found.share > 0.5)
    return Difference(text, stops=many or found.cramped, gist=gist)
