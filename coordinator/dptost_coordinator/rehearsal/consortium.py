"""The real coordinator and real agents, over mutual TLS on loopback. They share one process, so none outlives it."""

import asyncio
import random
import tempfile
from collections.abc import AsyncIterator, Iterable
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from dptost.request import Roster
from dptost.results import Report
from dptost.study import Study
from dptost.system.daemon import until_first
from dptost_coordinator import evidence
from dptost_coordinator.federation import membership, studies
from dptost_coordinator.federation.progress import progress
from dptost_coordinator.hub.home import Home
from dptost_coordinator.hub.settings import settings_from
from dptost_coordinator.network.server import PortBusy, serving
from dptost_coordinator.rehearsal.dealing import Hands, consenting
from dptost_site import shelf
from dptost_site.agent import Agent
from dptost_site.home import Home as SiteHome
from dptost_site.link.enrolment import join
from dptost_site.terms import Terms

_BY = "rehearsal"


@dataclass(frozen=True)
class Consortium:
    home: Home
    agents: "asyncio.Task[None]"  # ends only if an agent fails

    async def run(self, study: Study, label: str) -> Report:
        with self.home.open_store() as store:
            number = studies.submit(store, study, _BY).number
            while (now := progress(store, number, serving=True)).submission.state != "done":
                now.check_can_finish()
                await self.idle(0.05 + len(now.sites) / 1000)
            return evidence.report_of(evidence.gather(store, number), label)

    async def idle(self, seconds: float | None = None) -> None:
        """Let the agents work, for ever by default, and raise the error of any that fails."""
        await asyncio.wait([self.agents], timeout=seconds)
        if self.agents.done():
            self.agents.result()


@asynccontextmanager
async def consortium(terms: Terms, hands: Hands) -> AsyncIterator[Consortium]:
    """Every home is in a private temporary folder, which is deleted afterwards."""
    async with AsyncExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="dptost-")))
        hub = await start_coordinator(folder, stack)
        homes = await enrol_sites(hub, folder, terms, hands)
        agents = asyncio.create_task(run_agents(homes))
        stack.push_async_callback(asyncio.wait, [agents])
        stack.callback(agents.cancel)
        yield Consortium(hub, agents)


async def start_coordinator(folder: Path, stack: AsyncExitStack) -> Home:
    """On neighbouring free ports, found by trying. They lie below those that systems hand to outgoing calls."""
    attempt = 0
    while True:
        hub = Home(folder / f"hub-{(attempt := attempt + 1)}")
        hub.create(settings_from({"hosts": ["127.0.0.1"], "port": random.randrange(20_000, 32_000)}))
        try:
            await stack.enter_async_context(serving(hub))
        except PortBusy:
            if attempt == 20:
                raise
        else:
            return hub


async def enrol_sites(hub: Home, folder: Path, terms: Terms, hands: Hands) -> list[SiteHome]:
    homes = {site: SiteHome(folder / f"site-{index}") for index, site in enumerate(hands)}
    authority, settings, members = hub.authority(), hub.settings(), []
    with hub.open_store() as store:
        for site, home in homes.items():
            members.append((await join(home, membership.invite(store, authority, settings, site, _BY), _BY)).member)
    terms = consenting(terms, Roster(tuple(members)))
    for site, home in homes.items():
        with home.open_ledger() as ledger:
            shelf.add(home, ledger, terms, hands[site], origins=(), by=_BY)
        await asyncio.sleep(0)  # lets Ctrl-C in
    return list(homes.values())


async def run_agents(homes: Iterable[SiteHome]) -> None:
    # No steward is deciding anything, so hundreds of agents need not look at their ledgers often.
    await until_first(*(Agent(home, poll=5.0).run() for home in homes))
