"""Which spends a cohort answers for. Spend follows the patients, whatever their dataset or cohort is now called.

A spend belongs to the cohort that its dataset had at the time. Cohorts are linked when a dataset moves from one to
another, or when they are read from the same source, and linked cohorts answer for each other's spends. Only a fresh
start, which the steward asks for and the log records, takes a cohort out of its links.
"""

from collections import defaultdict
from dataclasses import dataclass, field
from decimal import Decimal
from weakref import WeakKeyDictionary

from dptost import epsilon
from dptost.system.database import Database, marks
from dptost_site.ledger import log

EVENTS = ("dataset added", "started afresh", "released", "charged")


@dataclass
class Cohorts:
    """What the log says of cohorts, when it is read from its first entry."""

    of_dataset: dict[str, str] = field(default_factory=dict)  # the latest, for a removed dataset too
    _spends: defaultdict[str, list[Decimal]] = field(default_factory=lambda: defaultdict(list))
    _links: dict[str, frozenset[str]] = field(default_factory=dict)

    def linked(self, cohort: str) -> frozenset[str]:
        """The cohort itself is among them."""
        return self._links.get(cohort, frozenset([cohort]))

    def spent(self, cohort: str) -> Decimal:
        return epsilon.total(amount for each in self.linked(cohort) for amount in self._spends[each])

    def read(self, entry: log.LogEntry) -> None:
        details = entry.details
        dataset = details["dataset"]
        match entry.event:
            case "dataset added":
                before, self.of_dataset[dataset] = self.of_dataset.get(dataset), details["cohort"]
                named = [details["cohort"], *details.get("same_source", ()), *([before] if before else [])]
                self._link(frozenset[str]().union(*map(self.linked, named)))
            case "started afresh":
                cohort = self.of_dataset[dataset] = details["cohort"]
                self._link(self.linked(cohort) - {cohort})
                self._link(frozenset([cohort]))
            case _:
                # A restore can charge a dataset that the backup never held, and then names its cohort.
                cohort = self.of_dataset.setdefault(dataset, details.get("cohort", dataset))
                self._spends[cohort].append(Decimal(details["epsilon"]))

    def _link(self, cohorts: frozenset[str]) -> None:
        self._links.update(dict.fromkeys(cohorts, cohorts))


# An entry's hash covers all before it, so the last one tells whether a reading still holds, after a rollback too.
_LAST_HASH = f"SELECT hash FROM log WHERE number = (SELECT max(number) FROM log WHERE event IN ({marks(EVENTS)}))"
_last_read: WeakKeyDictionary[Database, tuple[str, Cohorts]] = WeakKeyDictionary()


def cohorts(ledger: Database) -> Cohorts:
    last = ledger.value(_LAST_HASH, *EVENTS)
    if last is None:
        return Cohorts()
    if ledger not in _last_read or _last_read[ledger][0] != last:
        reading = Cohorts()
        for entry in (entries := log.entries(ledger, *EVENTS)):
            reading.read(entry)
        _last_read[ledger] = entries[-1].hash, reading
    return _last_read[ledger][1]
