"""The boxes in which an operator gives a figure for each arm."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from dptost.errors import InputError
from dptost.web.fields import AS_A_SHARE, Fields, slug

Check: TypeAlias = Callable[[Any], object]  # raises an InputError

_SHARES = ("rate", "risk")


def figure_name(figure: str, *names: str) -> str:
    """The field for a figure of an outcome, an arm, or an outcome in an arm."""
    return "-".join([figure, *map(slug, names)])


@dataclass(frozen=True)
class Figures:
    """Those of the `outcome`, or with none of the study as a whole."""

    fields: Fields
    arms: Sequence[str]
    outcome: tuple[str] | tuple[()] = ()

    def by_arm(self, figure: str, check: Check, *, whole: bool = False) -> list[float]:
        percent = AS_A_SHARE if figure in _SHARES else ""

        def read(name: str) -> float | None:
            number = self.fields.whole(name) if whole else self.fields.number(name, percent=percent)
            return None if number is None else float(number)

        return self._column(figure, read, check)

    def lists_by_arm(self, figure: str, check: Check) -> list[tuple[float, ...]]:
        def read(name: str) -> tuple[float, ...] | None:
            return tuple(map(float, self.fields.numbers(name, percent=AS_A_SHARE))) or None

        return self._column(figure, read, check)

    def share(self, figure: str) -> float:
        """One optional figure for all arms."""
        name = figure_name(figure, *self.outcome)
        if not 0 <= (share := float(self.fields.number(name, percent=AS_A_SHARE) or 0)) < 1:
            self.fields.errors[name] = f"This must be from 0 to below 1. {AS_A_SHARE}"
        return share

    def optional_list(self, figure: str) -> list[float] | None:
        """One for all arms."""
        return list(map(float, self.fields.numbers(figure_name(figure, *self.outcome), percent=AS_A_SHARE))) or None

    def _column(self, figure: str, read: Callable[[str], Any], check: Check) -> list[Any]:
        """An empty box repeats the one above."""
        self.fields.text(figure_name(figure, *self.outcome, self.arms[0]), required=True)
        column: list[Any] = []
        for arm in self.arms:
            name = figure_name(figure, *self.outcome, arm)
            if (value := read(name)) is None:
                column += column[-1:]
                continue
            try:
                check(value)
                column.append(value)
            except InputError as error:
                self.fields.refuse_at(name, error)
        return column


def within(low: float, high: float) -> Check:
    def check(value: float) -> None:
        if not low <= value <= high:
            raise InputError("", f"must be from {low:,.10g} to {high:,.10g}.")

    return check
