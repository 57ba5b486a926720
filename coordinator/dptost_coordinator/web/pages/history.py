"""Who did what."""

from starlette.responses import Response

from dptost_coordinator.federation import history
from dptost_coordinator.web.visit import Visit


def overview(visit: Visit) -> Response:
    acts = history.acts(visit.store)[::-1]
    paging = visit.paged(len(acts))
    return visit.page("history", acts=acts[paging.rows], paging=paging)
