"""What each cohort may spend, and what it has."""

from dataclasses import dataclass
from decimal import Decimal

from dptost import epsilon
from dptost.system.database import Database
from dptost_site.ledger import log


@dataclass(frozen=True)
class Balance:
    budget: Decimal
    spent: Decimal
    reserved: Decimal

    @property
    def left(self) -> Decimal:
        return epsilon.left(self.budget, self.spent, self.reserved)

    def figures(self) -> dict[str, str]:
        return {name: epsilon.show(getattr(self, name)) for name in ("budget", "spent", "reserved")}


def balance(ledger: Database, cohort: str) -> Balance:
    """A cohort answers for every release of every dataset that has ever belonged to it."""
    rows = ledger.rows(
        """SELECT state, epsilon FROM requests JOIN memberships USING (dataset)
           WHERE cohort = ? AND state IN ('released', 'reserved')
           UNION ALL SELECT 'released', epsilon FROM charges JOIN memberships USING (dataset) WHERE cohort = ?""",
        cohort,
        cohort,
    )
    spent, reserved = (
        epsilon.total(Decimal(row["epsilon"]) for row in rows if row["state"] == state)
        for state in ("released", "reserved")
    )
    return Balance(budget(ledger, cohort) or Decimal(0), spent, reserved)


def budget(ledger: Database, cohort: str) -> Decimal | None:
    stored = ledger.value("SELECT budget FROM cohorts WHERE name = ?", cohort)
    return None if stored is None else Decimal(stored)


def set_budget(ledger: Database, cohort: str, amount: Decimal, by: str) -> None:
    with ledger.transaction():
        before, now = ledger.value("SELECT budget FROM cohorts WHERE name = ?", cohort), epsilon.show(amount)
        sql = "INSERT INTO cohorts VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET budget = excluded.budget"
        ledger.run(sql, cohort, now)
        log.append(ledger, "budget set", cohort=cohort, budget=now, before=before, by=by)


def charge(ledger: Database, dataset: str, amount: Decimal, reason: str, by: str) -> None:
    """Record ε that was spent but is not in this ledger. Nothing can take a charge back."""
    with ledger.transaction():
        ledger.run("INSERT INTO charges VALUES (?, ?)", dataset, epsilon.show(amount))
        log.append(ledger, "charged", dataset=dataset, epsilon=epsilon.show(amount), reason=reason, by=by)
