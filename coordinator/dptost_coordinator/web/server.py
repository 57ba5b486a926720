"""Serving the dashboard."""

from contextlib import AbstractAsyncContextManager

from dptost.web.exposure import Exposure
from dptost.web.server import serving_pages
from dptost_coordinator.hub.home import Home
from dptost_coordinator.web.access.exposure import provider_of
from dptost_coordinator.web.app import application
from dptost_coordinator.web.visit import Dashboard


def serving_dashboard(home: Home, exposure: Exposure, label: str = "") -> AbstractAsyncContextManager[str]:
    """Serve for the length of the block, which is given the address for a browser."""
    dashboard = Dashboard(home, provider=provider_of(home), exposure=exposure, label=label)
    return serving_pages(dashboard, application, "change `port` in settings.toml")
