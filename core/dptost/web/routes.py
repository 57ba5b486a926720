"""The addresses that every set of pages has, and the perimeter around them all."""

from collections.abc import Iterable

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import BaseRoute, Route
from starlette.types import ASGIApp

from dptost.web.gate import Gate
from dptost.web.perimeter import Perimeter
from dptost.web.sign_in import change_password, sign_in, sign_out
from dptost.web.visit import P, redirect

GET, POST, BOTH = ["GET"], ["POST"], ["GET", "POST"]


def application_of(gate: Gate[P], routes: Iterable[BaseRoute]) -> ASGIApp:
    face = gate.portal.face

    async def static(request: Request) -> Response:
        if request.path_params["name"] not in face.static:
            raise HTTPException(404)
        content, media_type = face.static[request.path_params["name"]]
        return Response(content, media_type=media_type, headers={"cache-control": "max-age=31536000, immutable"})

    shared = [
        Route("/static/{name}", static),
        Route("/sign-in", gate.for_anyone(sign_in), methods=BOTH),
        Route("/sign-out", gate.for_user(sign_out), methods=POST),
        Route("/password", gate.for_user(change_password), methods=BOTH),
        Route("/", gate.for_user(lambda visit: redirect(face.front))),
    ]
    handlers = {HTTPException: gate.problem, Exception: gate.problem}
    app = Starlette(routes=[*shared, *routes], exception_handlers=handlers)
    app.router.redirect_slashes = False  # its redirects are absolute, and wrong behind a proxy
    return Perimeter(app, gate.portal.exposure, face)
