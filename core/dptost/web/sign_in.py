"""Signing in and out."""

import logging
import math
import re

from starlette.responses import Response

from dptost.text import MAX_NAME, counted, tidy
from dptost.web import users
from dptost.web.gate import carries
from dptost.web.sessions import new_token
from dptost.web.visit import Call, Portal, Visit, redirect

log = logging.getLogger(__name__)


def sign_in(call: Call[Portal]) -> Response:
    if not call.posted:
        return _form(call)
    portal = call.portal
    if not carries(call, _token(call)):
        return _form(call, 403, "This form was out of date. Try again, with cookies allowed.")
    name, address = tidy(call.form.get("name", ""))[: MAX_NAME + 1], _address(call)
    if wait := portal.attempts.admit(address, name.casefold()):
        response = _form(call, 429, f"Too many attempts. Try again in {counted(math.ceil(wait / 60), 'minute')}.")
        response.headers["retry-after"] = str(math.ceil(wait))
        return response
    with portal.open_store() as store:
        user = users.authenticate(store, name, call.form.get("password", ""))
    if user is None:
        log.warning("A sign-in from %s failed.", address)  # not the name: people type passwords there
        return _form(call, 403, "The name or the password is wrong.")
    portal.attempts.forgive(address, name.casefold())
    log.info("%s signed in from %s.", user.name, address)
    wanted = call.form.get("next", "")
    response = redirect(wanted if re.fullmatch(r"/[a-z][\w./?=&%+-]*", wanted, re.ASCII) else portal.face.front)
    return _with_cookie(call, response, "session", portal.sessions.begin(user).cookie)


def sign_out(visit: Visit[Portal]) -> Response:
    visit.portal.sessions.end(visit.session)
    return _with_cookie(visit, redirect("/sign-in"), "session", "")


def _form(call: Call[Portal], status: int = 200, error: str = "") -> Response:
    token = _token(call) or new_token()
    wanted = call.form.get("next", call.query("next"))
    context = {"token": token, "error": error, "name": call.form.get("name", ""), "next": wanted}
    return _with_cookie(call, call.portal.page(None, "sign_in", status, **context), "sign-in", token)


def _token(call: Call[Portal]) -> str:
    """There is no session yet to hold the form's token, so a cookie does."""
    token = call.request.cookies.get(call.portal.cookie_name("sign-in"), "")
    return token if re.fullmatch(r"[\w-]{43}", token, re.ASCII) else ""


def _address(call: Call[Portal]) -> str:
    """A declared proxy adds the caller's address last. Anything before that is the caller's own claim."""
    forwarded = ",".join(call.request.headers.getlist("x-forwarded-for"))
    if forwarded and call.portal.exposure.proxy_url:
        return forwarded.rpartition(",")[2].strip()[:64]
    return call.request.client.host if call.request.client else ""


def _with_cookie(call: Call[Portal], response: Response, purpose: str, value: str) -> Response:
    name, secure = call.portal.cookie_name(purpose), call.portal.secure
    # Lax lets a link in an email open a study. No GET changes anything.
    response.set_cookie(name, value, max_age=None if value else 0, secure=secure, httponly=True, samesite="lax")
    return response
