"""One request to the dashboard: who makes it, what they sent, and the ways to answer."""

import re
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote, urlencode

from starlette.datastructures import ImmutableMultiDict
from starlette.requests import Request
from starlette.responses import HTMLResponse, RedirectResponse, Response

from dptost.system.database import Database
from dptost_coordinator.hub.home import Home
from dptost_coordinator.web import rendering
from dptost_coordinator.web.access.exposure import Exposure
from dptost_coordinator.web.access.sessions import Attempts, Session, Sessions
from dptost_coordinator.web.reports import Reports

PAGE_ROWS = 50


@dataclass(frozen=True)
class Dashboard:
    """What all requests share. `label` stands on every page and report, as the demo's does."""

    home: Home
    exposure: Exposure
    label: str = ""
    sessions: Sessions = field(default_factory=Sessions)
    attempts: Attempts = field(default_factory=Attempts)
    reports: Reports = field(default_factory=Reports)

    @property
    def secure(self) -> bool:
        return self.exposure.url.startswith("https:")

    def cookie_name(self, purpose: str) -> str:
        """Cookies ignore ports, so two dashboards on one machine need different names."""
        return f"{'__Host-' if self.secure else ''}dptost-{self.exposure.port}-{purpose}"

    def page(self, session: Session | None, template: str, status: int = 200, **context: Any) -> Response:
        return HTMLResponse(rendering.render(template, session=session, label=self.label, **context), status)


@dataclass(frozen=True)
class Upload:
    name: str
    content: bytes


@dataclass(frozen=True)
class Call:
    """A request from anyone."""

    dashboard: Dashboard
    request: Request
    form: ImmutableMultiDict[str, str]
    upload: Upload | None

    @property
    def posted(self) -> bool:
        return self.request.method == "POST"

    def query(self, name: str) -> str:
        return self.request.query_params.get(name, "")


@dataclass(frozen=True)
class Visit(Call):
    """A request from a user who may make it."""

    session: Session
    store: Database

    @property
    def by(self) -> str:
        return self.session.user.name

    def page(self, template: str, status: int = 200, **context: Any) -> Response:
        return self.dashboard.page(self.session, template, status, **context)

    def paged(self, total: int) -> rendering.Paging:
        last = max(1, -(-total // PAGE_ROWS))
        asked = self.query("page")
        number = min(max(int(asked), 1), last) if re.fullmatch("[0-9]{1,9}", asked) else 1
        return rendering.Paging(number, last, slice((number - 1) * PAGE_ROWS, number * PAGE_ROWS))


def redirect(path: str, **query: str) -> Response:
    return RedirectResponse(f"{path}?{urlencode(query)}" if query else path, 303)


def download(content: bytes | str, name: str, suffix: str, media_type: str = "application/json") -> Response:
    """A file to save. Other people chose `name`, so only its letters and digits are kept."""
    stem = re.sub(r"[\W_]+", "-", name).strip("-")[:60] or "dptost"
    plain = re.sub(r"[^A-Za-z0-9-]", "_", stem)
    disposition = f"attachment; filename=\"{plain}{suffix}\"; filename*=UTF-8''{quote(stem)}{suffix}"
    return Response(content, media_type=media_type, headers={"content-disposition": disposition})
