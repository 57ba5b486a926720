"""The time and memory of a check whose outcomes come from a second large table, matched by id.

    python benchmarks/joins.py [--rows 10000000] [--repeats 2]

Both tables have that many rows and 20 columns, and list the patients in different orders. Each measurement is a process
of its own. The exit status is 1 if a target is missed.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import polars as pl
from tables import DATASET, MOST_GROWTH, peak_bytes, report, write_table

from dptost_site.dataset.check import check
from dptost_site.dataset.file import load_dataset

MOST_BYTES = 3e9

JOINED = """
name = "joined"
source = "large.csv"
id = "patient"
budget = 3
arm = { column = "arm", values = { A = "a", B = "b", C = "c", D = "d" } }
outcomes.before.column = "cd4"
outcomes.cd4 = { source = "second.csv", column = "cd4" }
outcomes.weight = { source = "second.csv", column = "weight" }
outcomes.event = { source = "second.csv", column = "event", yes = ["Yes"], no = ["No"] }
outcomes.change.formula = "cd4 - before"
"""


def child(path: Path) -> None:
    start, used = time.perf_counter(), time.process_time()
    snapshot = check(load_dataset(path)).snapshot
    figures = {"seconds": time.perf_counter() - start, "cpu": time.process_time() - used, "bytes": peak_bytes()}
    print(json.dumps(figures | {"totals": {arm: np.sum(snapshot.values("cd4", arm)) for arm in snapshot.arms}}))


def totals_by_polars(folder: Path) -> dict[str, int]:
    arms = pl.scan_csv(folder / "large.csv").select("patient", pl.col("arm").str.to_lowercase())
    joined = arms.join(pl.scan_csv(folder / "second.csv").select("patient", "cd4"), on="patient")
    return dict(joined.group_by("arm").agg(pl.sum("cd4")).collect().iter_rows())


def measure(rows: int, repeats: int) -> tuple[float, int]:
    """The join's least processor time, and its highest peak of memory."""
    runs: dict[str, list[dict]] = {DATASET: [], JOINED: []}
    with tempfile.TemporaryDirectory(prefix="dptost-benchmark-") as name:
        folder = Path(name)
        write_table(folder / "large.csv", rows, "plain")
        write_table(folder / "second.csv", rows, "plain", seed=1)
        for _ in range(repeats):
            for text, results in runs.items():
                (folder / "dataset.toml").write_text(text)
                command = [sys.executable, __file__, "--child", folder / "dataset.toml"]
                results.append(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))
        if runs[JOINED][0]["totals"] != totals_by_polars(folder):
            sys.exit("The join disagrees with that of Polars.")
    single, cpu = (min(run["cpu"] for run in results) for results in runs.values())
    seconds, peak = min(run["seconds"] for run in runs[JOINED]), max(run["bytes"] for run in runs[JOINED])
    print(f"{rows:>12,} {seconds:>8.2f} {cpu:>8.2f} {cpu / single:>19.2f} {peak / 1e6:>8,.0f}", flush=True)
    return cpu, peak


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=2)
    parser.add_argument("--child", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        child(options.child)
        return
    print(f"{'rows':>12} {'seconds':>8} {'CPU s':>8} {'CPU over one table':>19} {'peak MB':>8}")
    quarter, _ = measure(options.rows // 4, options.repeats)
    cpu, peak = measure(options.rows, options.repeats)
    report(
        ("Peak memory in GB", peak / 1e9, MOST_BYTES / 1e9),
        ("Processor time per row over that at a quarter of the size", cpu / (4 * quarter), MOST_GROWTH),
    )


if __name__ == "__main__":
    main()
