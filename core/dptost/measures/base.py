"""What every kind of outcome must be able to say of itself."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self, TypeAlias

from dptost.contrasts import Contrast
from dptost.errors import InputError

Kind: TypeAlias = Literal["mean", "proportion", "survival", "ordinal"]
Mechanism: TypeAlias = Literal["sums", "classic"]

MAX_CELLS = 200  # of a table. Each gets noise of its own, so far fewer are useful


class BaseMeasure(ABC):
    kind: ClassVar[Kind]
    plural: ClassVar[str]  # as in "applies to means only"
    noun: ClassVar[str]  # as in "for a binary outcome"
    own_keys: ClassVar[tuple[str, ...]] = ()  # those of a study file's outcome that belong to this kind
    has_estimand: ClassVar[bool] = False

    @classmethod
    def from_keys(cls, keys: Mapping[str, Any]) -> Self:
        """From those of `own_keys` that a study file gives."""
        return cls(**keys)

    def to_keys(self) -> dict[str, Any]:
        """As a study file and a ledger's log state it."""
        return {key: getattr(self, key) for key in self.own_keys}

    @abstractmethod
    def canonical(self) -> list[Any]:
        """All that shapes a release, for the digest. Ledgers hold digests, so a released form can never change."""

    @property
    def cells(self) -> tuple[str, ...]:
        """The distinct names of the cells among which patients are counted, if the release is a table."""
        return ()

    @property
    def totals(self) -> tuple[str, ...]:
        """The names of the numbers that a site sends for one arm, starting with the count."""
        return ("count", *self.cells)

    @property
    def column(self) -> tuple[Kind, tuple[str, ...]]:
        """The kind and the levels that a dataset must declare for the outcome."""
        return self.kind, ()

    @property
    @abstractmethod
    def contrasts(self) -> tuple[Contrast, ...]:
        """The ways in which arms can be compared. The first is the default."""

    def contrast(self, name: object = None) -> Contrast:
        """The one of `contrasts` that has this name, or the default."""
        for contrast in self.contrasts:
            if name in (None, contrast.name):
                return contrast
        choices = " or ".join(f'"{contrast.name}"' for contrast in self.contrasts)
        raise InputError("contrast", f'is "{name!s:.40}", but this outcome allows {choices}.')

    def is_like(self, other: object) -> bool:
        """Whether an arm that was measured as `other` can be compared with one that was measured so."""
        return self == other

    @property
    def clamp(self) -> tuple[float, float] | None:
        """The bounds to which values are clamped, if they are."""
        return None

    @abstractmethod
    def for_steward(self, mechanism: Mechanism) -> str:
        """What would leave the site for each arm, in plain words."""

    @abstractmethod
    def for_methods(self, mechanism: Mechanism) -> str:
        """What was released for each arm, in a manuscript's words."""

    @property
    def preparation(self) -> str:
        """What a site did to the values first, in a manuscript's words."""
        return ""

    @property
    def brief(self) -> str:
        """The kind's own settings in a few words, for a heading or a table."""
        return ""
