"""How wide ACTG175's adjusted private intervals are, beside the unadjusted non-private ones.

    python benchmarks/adjustment.py ACTG175.txt

Each release has fresh noise, at one site and ε = 1. The exit status is 1 if the target is missed.
"""

import argparse
import itertools
import math
import sys
from pathlib import Path

import numpy as np

import dptost

CD4 = dptost.Mean((100, 1500), "log")
REPEATS = 50
MOST_RATIO = 0.92


def width(result: dptost.TostResult) -> float:
    return math.log(result.interval.high / result.interval.low)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="examples/actg175/README.md says where to get it")
    table = np.genfromtxt(parser.parse_args().data, names=True)
    arms = [table[table["arms"] == code] for code in range(4)]
    pairs = list(itertools.combinations(range(4), 2))
    plain = [
        width(dptost.nonprivate_tost(arms[a]["cd420"], arms[b]["cd420"], measure=CD4, margin=1.1)) for a, b in pairs
    ]
    ratios = []
    for _ in range(REPEATS):
        releases = [
            dptost.release(arm["cd420"], CD4, 1, adjust={"week0": {"values": arm["cd40"], "slope": 0.7, "centre": 350}})
            for arm in arms
        ]
        ratios.append(np.divide([width(dptost.tost(releases[a], releases[b], margin=1.1)) for a, b in pairs], plain))
    print(f"{np.size(ratios)} intervals: {np.mean(ratios):.3f} times as wide on average")
    sys.exit(bool(np.mean(ratios) > MOST_RATIO))


if __name__ == "__main__":
    main()
