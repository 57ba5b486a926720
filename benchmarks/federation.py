"""How the federation scales. Run: .venv/bin/python benchmarks/federation.py

A real `dptost serve` process faces agents that share two other processes. Each study has four arms and two outcomes,
and is timed from its submission until its report is computed. The cost of 500 sites is given as a ratio to that of 50.
"""

import asyncio
import dataclasses
import multiprocessing
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack, ExitStack, contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Literal

import psutil

from dptost.study_file import study_text
from dptost.system.daemon import run_until_signal
from dptost_coordinator import evidence
from dptost_coordinator.federation import records, sites, studies
from dptost_coordinator.hub.home import Home
from dptost_coordinator.rehearsal import consortium, dealing, demo
from dptost_coordinator.rehearsal.crew import Crew
from dptost_site.home import Home as SiteHome

DPTOST = Path(sys.executable).with_name("dptost")
REPEATS = 3


@dataclasses.dataclass(frozen=True)
class Cost:
    seconds: float
    cpu_seconds: float  # the coordinator's
    megabytes: float  # the coordinator's largest resident set, sampled


def attend(homes: list[SiteHome]) -> None:
    run_until_signal(consortium.run_agents(homes))


async def enrol(folder: Path, count: int) -> tuple[Home, list[SiteHome]]:
    terms = dataclasses.replace(demo.TERMS, budget=Decimal(100))
    async with AsyncExitStack() as stack:
        hub = await consortium.start_coordinator(folder, stack)
        return hub, await consortium.enrol_sites(
            hub, folder, terms, dealing.evenly(demo.patients(), dealing.numbered(count)), Crew()
        )


@contextmanager
def running(count: int) -> Iterator[tuple[Home, psutil.Process]]:
    with ExitStack() as stack:
        hub, homes = asyncio.run(enrol(Path(stack.enter_context(tempfile.TemporaryDirectory())), count))
        server = stack.enter_context(subprocess.Popen([DPTOST, "serve", "--home", hub.path], stderr=subprocess.DEVNULL))
        stack.callback(server.terminate)
        for half in (homes[::2], homes[1::2]):
            agents = multiprocessing.get_context("spawn").Process(target=attend, args=[half])
            agents.start()
            stack.callback(agents.join)
            stack.callback(agents.terminate)
        deadline = time.monotonic() + 180
        with hub.open_store() as store:
            while not all(site.connected for site in sites.enrolled(store)):
                if time.monotonic() > deadline:
                    sys.exit("The agents did not all connect.")
                time.sleep(0.2)
        yield hub, psutil.Process(server.pid)


def measure(count: int, noise: Literal["own", "shared"]) -> Cost:
    costs = []
    with running(count) as (hub, server), hub.open_store() as store:
        for repeat in range(REPEATS):
            study = dataclasses.replace(demo.study(), name=f"study {repeat}", noise=noise)
            began, cpu, memory = time.perf_counter(), sum(server.cpu_times()[:2]), server.memory_info().rss
            number = studies.submit(store, study, "benchmark").number
            while records.numbered(store, number).open:
                if time.perf_counter() > began + 300:
                    sys.exit("The study did not finish.")
                memory = max(memory, server.memory_info().rss)
                time.sleep(0.02)
            if len(evidence.report_of(evidence.gather(store, number)).sites) != count:
                sys.exit("A site is missing from the report.")
            costs.append((time.perf_counter() - began, sum(server.cpu_times()[:2]) - cpu, memory / 1e6))
    seconds, cpu_seconds, megabytes = zip(*costs, strict=True)
    cost = Cost(statistics.median(seconds), statistics.median(cpu_seconds), max(megabytes))
    coordinator = f"{cost.cpu_seconds:.2f} CPU s, {cost.megabytes:.0f} MB"
    print(f"{count:3} sites, {noise:6} noise: {cost.seconds:5.2f} s, coordinator {coordinator}")
    return cost


def rehearse_split(count: int) -> None:
    """The whole command, from reading the table to deleting the homes."""
    patients = demo.patients()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        columns = zip(patients.arm, *patients.outcomes.values(), strict=True)
        rows = [f"{row},{row % count},{arm},{cd4:.0f},{off:.0f}" for row, (arm, cd4, off) in enumerate(columns)]
        (folder / "trial.csv").write_text("\n".join(["id,clinic,arm,cd4,off", *rows]))
        (folder / "study.toml").write_text(study_text(demo.study()))
        codes = ", ".join(f'{code} = "{arm}"' for code, arm in enumerate(patients.arms))
        (folder / "dataset.toml").write_text(
            f'name = "{demo.TERMS.name}"\nsource = "trial.csv"\nid = "id"\nbudget = 3\n'
            f'arm = {{ column = "arm", values = {{ {codes} }} }}\n'
            'outcomes.cd4_week20 = { column = "cd4" }\n'
            'outcomes.off_treatment = { column = "off", yes = [1], no = [0] }\n'
        )
        began = time.perf_counter()
        arguments = ["rehearse", "study.toml", "dataset.toml", "--split-by", "clinic"]
        subprocess.run([DPTOST, *arguments], cwd=folder, check=True, capture_output=True)
        print(f"rehearse --split-by with {count} sites: {time.perf_counter() - began:.1f} s")


def main() -> None:
    few, many = measure(50, "own"), measure(500, "own")
    wall, cpu = many.seconds / few.seconds, many.cpu_seconds / few.cpu_seconds
    print(f"10 times the sites: {wall:.1f} times the time, {cpu:.1f} times the coordinator's CPU")
    own, shared = measure(200, "own"), measure(200, "shared")
    print(f"shared noise at 200 sites: {shared.seconds / own.seconds:.1f} times the time of own noise")
    rehearse_split(500)


if __name__ == "__main__":
    main()
