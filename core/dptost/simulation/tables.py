"""What simulated tables share: their cells, and the releases that sites would make of them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from dptost.arrays import Array
from dptost.inference.tables import TableBySite
from dptost.measures import Measure
from dptost.releases import noise_scale
from dptost.request import Mechanism
from dptost.simulation.populations import Sample


@dataclass(frozen=True)
class TableSample(Sample):
    """A kind adds its own non-private test."""

    measure: Measure
    cells: Array  # exact, as (cells, trials, sites)

    def merged(self) -> Self:
        return replace(self, cells=self.cells.sum(axis=-1, keepdims=True))

    def released(self, mechanism: Mechanism, epsilon: float, terms: float, rng: np.random.Generator) -> TableBySite:
        size, trials, sites = self.cells.shape
        scale, shape = noise_scale(epsilon), np.full((1, sites), float(terms))
        up, down = rng.standard_gamma(terms, (2, size + 1, trials, sites))
        noise = scale * (up - down)
        count, cells = self.cells.sum(axis=0) + noise[0], self.cells + noise[1:]
        return TableBySite(self.measure, count, cells, 2 * scale**2 * shape, shape)


def counts_at_site(patients: int, chances: Array, missing: float, trials: int, rng: np.random.Generator) -> Array:
    """`(trials, classes)`: how many of a site's patients are observed, and fall in each class."""
    chances = chances.clip(0)
    return rng.multinomial(patients, [*(chances / chances.sum() * (1 - missing)), missing], trials)[:, :-1].astype(
        float
    )
