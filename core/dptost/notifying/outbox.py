"""When one channel should be told. It keeps no queue: news that has passed is never sent."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from dptost.notifying.news import News
from dptost.notifying.settings import Settings

_SPACING = 10  # gathering periods: the least between two messages, and the most that a flood can delay one
_LONGEST_RETRY = 3600.0


@dataclass
class Outbox:
    settings: Settings
    told: dict[str, float]  # when each piece of news was last sent
    _seen: dict[str, float] = field(default_factory=dict)  # when each that is yet to be sent first came
    _not_before: float = 0.0
    _failures: int = 0

    def due(self, news: Sequence[News], now: float) -> list[News]:
        """What to send at once. `news` is all that holds now."""
        self.told = {each.key: self.told[each.key] for each in news if each.key in self.told}
        self._seen = {each.key: self._seen.get(each.key, now) for each in news if each.key not in self.told}
        gather, remind = self.settings.gather, self.settings.remind
        if now < self._not_before:
            return []
        standing = [each for each in news if each.topic.standing and each.key in self.told]
        reminders = standing if remind and any(now - self.told[each.key] >= remind for each in standing) else []
        if not self._seen:
            return reminders
        paused, waited = now - max(self._seen.values()), now - min(self._seen.values())
        if paused < gather and waited < _SPACING * gather:
            return []
        return [*(each for each in news if each.key in self._seen), *reminders]

    def record_sent(self, news: Sequence[News], now: float) -> None:
        self.told |= {each.key: now for each in news}
        self._not_before, self._failures = now + _SPACING * self.settings.gather, 0

    def record_failure(self, now: float) -> None:
        self._failures += 1
        self._not_before = now + min(_LONGEST_RETRY, self.settings.gather * 2.0 ** min(self._failures, 20))
