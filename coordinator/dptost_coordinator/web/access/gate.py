"""From a request to a page: sign-in, role and CSRF token are checked here, and nowhere else."""

import hmac
import logging
from collections.abc import Awaitable, Callable
from typing import TypeAlias

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import ImmutableMultiDict
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from dptost.errors import DptostError
from dptost_coordinator.web.access import users
from dptost_coordinator.web.access.roles import Role
from dptost_coordinator.web.access.sessions import Session
from dptost_coordinator.web.visit import Call, Dashboard, Upload, Visit, redirect

log = logging.getLogger(__name__)

Page: TypeAlias = Callable[[Visit], Response]
Endpoint: TypeAlias = Callable[[Request], Awaitable[Response]]

_MOST_BYTES, _MOST_ANONYMOUS_BYTES = 4 << 20, 16 << 10
_MOST_FIELDS = 10_000  # twice what the largest study's forms hold

_PROBLEMS = {
    400: ("That request made no sense", "Go back, load the page again, and try once more."),
    403: ("Not allowed", ""),
    404: ("Not found", "There is no such page."),
    405: ("Not found", "This address does not take that kind of request."),
    409: ("That cannot be done", ""),
    413: ("Too large", "That is too large for this form. A study file can be up to 1 MiB."),
    500: ("Something went wrong", "The coordinator's log has the details."),
}


class Gate:
    def __init__(self, dashboard: Dashboard) -> None:
        self._dashboard = dashboard

    def for_anyone(self, page: Callable[[Call], Response]) -> Endpoint:
        async def endpoint(request: Request) -> Response:
            return await self._in_thread(page, await self._call(request, _MOST_ANONYMOUS_BYTES))

        return endpoint

    def for_role(self, role: Role, page: Page) -> Endpoint:
        async def endpoint(request: Request) -> Response:
            session = self._session(request)
            if session is None:
                return _to_sign_in(request)
            call = await self._call(request, _MOST_BYTES)
            return await self._in_thread(lambda call: self._visit(call, session, role, page), call)

        return endpoint

    async def problem(self, request: Request, error: Exception) -> Response:
        status = error.status_code if isinstance(error, HTTPException) else 500
        heading, words = _PROBLEMS.get(status, _PROBLEMS[400])
        if isinstance(error, Refusal):
            words = error.detail
        return self._dashboard.page(self._session(request), "problem", status, heading=heading, words=words)

    def _session(self, request: Request) -> Session | None:
        return self._dashboard.sessions.find(request.cookies.get(self._dashboard.cookie_name("session"), ""))

    def _visit(self, call: Call, session: Session, role: Role, page: Page) -> Response:
        with self._dashboard.home.open_store() as store:
            if users.named(store, session.user.name) != session.user:
                self._dashboard.sessions.end(session)
                return _to_sign_in(call.request)
            if role == Role.OPERATOR and not session.operator:
                raise Refusal(403, f"{session.user.name} has a read-only sign-in, and only an operator can do this.")
            if call.posted and not carries(call, session.token):
                raise Refusal(403, "This form is out of date, so nothing was done. Go back and load the page again.")
            try:
                return page(Visit(call.dashboard, call.request, call.form, call.upload, session, store))
            except DptostError as error:
                raise Refusal(409, str(error)) from None

    async def _call(self, request: Request, most_bytes: int) -> Call:
        if request.method != "POST":
            return Call(self._dashboard, request, ImmutableMultiDict(), None)
        if int(request.headers.get("content-length", 0)) > most_bytes:
            raise HTTPException(413)
        fields, upload = [], None
        try:
            async with request.form(max_files=1, max_fields=_MOST_FIELDS) as form:
                for name, value in form.multi_items():
                    if isinstance(value, str):
                        fields.append((name, value))
                    elif value.filename:
                        upload = Upload(value.filename[:200], await value.read())
        except (ClientDisconnect, ValueError):
            raise HTTPException(400) from None
        return Call(self._dashboard, request, ImmutableMultiDict(fields), upload)

    @staticmethod
    async def _in_thread(work: Callable[[Call], Response], call: Call) -> Response:
        try:
            return await run_in_threadpool(work, call)
        except DptostError as error:  # it names files, and the caller may be a stranger
            log.error("%s", error)
            raise HTTPException(500) from None


class Refusal(HTTPException):
    """A problem with words of its own, which the user reads."""


def carries(call: Call, token: str) -> bool:
    """Whether the form carries this CSRF token."""
    return bool(token) and hmac.compare_digest(call.form.get("token", "").encode(errors="replace"), token.encode())


def _to_sign_in(request: Request) -> Response:
    if request.method == "POST" or request.url.path == "/":
        return redirect("/sign-in")
    return redirect("/sign-in", next=f"{request.url.path}?{request.url.query}".rstrip("?"))
