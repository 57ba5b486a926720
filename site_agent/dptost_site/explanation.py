"""What approving a study would mean, for a terminal or a page. It holds exact local figures, for the steward alone."""

import hashlib
import textwrap
from dataclasses import dataclass

from dptost_site.ledger.approvals import Scope


@dataclass(frozen=True)
class Explanation:
    title: str
    facts: tuple[tuple[str, str], ...]  # each with its label
    scope: Scope | None = None  # what an approval would cover, unless there is a `refusal`
    refusal: str = ""
    leaving: tuple[tuple[str, ...], ...] = ()  # for each outcome a headline, and then details
    analysis: tuple[str, ...] = ()
    cost: tuple[str, ...] = ()
    trust: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def seal(self) -> str:
        """It changes with any word that the steward reads, and with anything that an approval would cover."""
        return hashlib.sha256(ascii(self).encode()).hexdigest()

    def lines(self) -> list[str]:
        lines = [self.title, *(f"  {label}: {text}" for label, text in self.facts)]
        if self.scope is None:
            return [*lines, f"  It cannot be approved. {self.refusal}"]
        lines += [f"  What would leave, for each of the arms {', '.join(self.scope.arms)}:"]
        for headline, *details in self.leaving:
            lines += [f"    {headline}", *(f"      {detail.strip()}" for detail in details)]
        if self.analysis:
            lines += ["  Planned analysis:", *(f"    {line}" for line in self.analysis)]
        lines += [f"  {'' if index else 'Cost: '}{line}" for index, line in enumerate(self.cost)]
        for paragraph in self.trust:
            lines += textwrap.wrap(paragraph, 100, initial_indent="  ", subsequent_indent="  ")
        return lines + [f"  WARNING: {caution}" for caution in self.cautions]
