"""The dashboard's HTTP server. It has a thread and an event loop to itself, so no page holds up a site."""

import asyncio
import dataclasses
import socket
import threading
from collections.abc import AsyncIterator
from contextlib import ExitStack, asynccontextmanager

import uvicorn

from dptost.wire.protocol import Address
from dptost_coordinator.hub.home import Home
from dptost_coordinator.network.server import PortBusy
from dptost_coordinator.web.access.exposure import Exposure
from dptost_coordinator.web.app import application
from dptost_coordinator.web.visit import Dashboard


@asynccontextmanager
async def serving_dashboard(home: Home, exposure: Exposure, label: str = "") -> AsyncIterator[str]:
    """Serve for the length of the block, which is given the address for a browser."""
    with ExitStack() as stack:
        listeners = [stack.enter_context(_listener(Address(host, exposure.port), exposure)) for host in exposure.bind]
        exposure = dataclasses.replace(exposure, port=listeners[0].getsockname()[1])
        config = uvicorn.Config(
            application(Dashboard(home, exposure, label)),
            loop="asyncio",
            http="h11",
            ws="none",
            lifespan="off",
            interface="asgi3",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            timeout_graceful_shutdown=2,
            ssl_certfile=exposure.certificate,
            ssl_keyfile=exposure.key,
        )
        config.load()
        server = uvicorn.Server(config)
        # Its workers are then daemons too, so a long simulation cannot delay a stop.
        thread = threading.Thread(target=server.run, args=(listeners,), name="dashboard", daemon=True)
        thread.start()
        try:
            yield exposure.url
        finally:
            server.should_exit = True
            await asyncio.to_thread(thread.join, 5)


def _listener(address: Address, exposure: Exposure) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    both = exposure.bind == ("::",)  # as for sites, it means every address of either kind
    if both and not socket.has_dualstack_ipv6():
        return _listener(Address("0.0.0.0", address.port), dataclasses.replace(exposure, bind=()))
    try:
        return socket.create_server((address.host, address.port), family=family, dualstack_ipv6=both)
    except OSError:
        message = f"The dashboard cannot listen on {address}: the port is busy, or the address is not this machine's."
        raise PortBusy(message, "Stop what is using it, or change `port` in settings.toml.") from None
