"""The dashboard's addresses, and the role that each needs."""

from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import Response
from starlette.routing import Route
from starlette.types import ASGIApp

from dptost_coordinator.web import rendering
from dptost_coordinator.web.access.gate import Gate, Page
from dptost_coordinator.web.access.perimeter import Perimeter
from dptost_coordinator.web.access.roles import Role
from dptost_coordinator.web.pages import downloads, history, new_study, sign_in, sites, studies
from dptost_coordinator.web.visit import Dashboard, redirect

_GET, _POST, _BOTH = ["GET"], ["POST"], ["GET", "POST"]

PAGES: list[tuple[str, list[str], Role, Page]] = [
    ("/", _GET, Role.READ_ONLY, lambda visit: redirect("/studies")),
    ("/sign-out", _POST, Role.READ_ONLY, sign_in.sign_out),
    ("/studies", _GET, Role.READ_ONLY, studies.overview),
    ("/studies/new", _BOTH, Role.OPERATOR, new_study.start),
    ("/studies/new/design", _BOTH, Role.OPERATOR, new_study.design),
    ("/studies/new/expectations", _BOTH, Role.OPERATOR, new_study.expectations),
    ("/studies/new/review", _BOTH, Role.OPERATOR, new_study.review),
    ("/studies/new/roster.json", _GET, Role.OPERATOR, new_study.roster),
    ("/studies/new/study.toml", _GET, Role.OPERATOR, new_study.study_file),
    ("/studies/{number}", _GET, Role.READ_ONLY, studies.study),
    ("/studies/{number}/cancel", _BOTH, Role.OPERATOR, studies.cancel),
    ("/studies/{number}/proceed", _BOTH, Role.OPERATOR, studies.proceed),
    ("/studies/{number}/report.{kind}", _GET, Role.READ_ONLY, downloads.report),
    ("/studies/{number}/bundle.json", _GET, Role.READ_ONLY, downloads.bundle),
    ("/studies/{number}/roster.json", _GET, Role.READ_ONLY, downloads.roster),
    ("/studies/{number}/study.toml", _GET, Role.READ_ONLY, downloads.study_file),
    ("/sites", _GET, Role.READ_ONLY, sites.overview),
    ("/sites/invite", _BOTH, Role.OPERATOR, sites.invite),
    ("/sites/invitation", _GET, Role.OPERATOR, sites.invitation),
    ("/sites/invitation.json", _GET, Role.OPERATOR, sites.invitation_file),
    ("/sites/revoke", _BOTH, Role.OPERATOR, sites.revoke),
    ("/sites/unflag", _POST, Role.OPERATOR, sites.unflag),
    ("/history", _GET, Role.READ_ONLY, history.overview),
]


def application(dashboard: Dashboard) -> ASGIApp:
    gate = Gate(dashboard)
    routes = [
        Route("/static/{name}", _static),
        Route("/sign-in", gate.for_anyone(sign_in.sign_in), methods=_BOTH),
        *(Route(path, gate.for_role(role, page), methods=methods) for path, methods, role, page in PAGES),
    ]
    app = Starlette(routes=routes, exception_handlers={HTTPException: gate.problem, Exception: gate.problem})
    app.router.redirect_slashes = False  # its redirects are absolute, and wrong behind a proxy
    return Perimeter(app, dashboard.exposure)


async def _static(request: Request) -> Response:
    name = request.path_params["name"]
    if name not in rendering.MEDIA_TYPES:
        raise HTTPException(404)
    headers = {"cache-control": "max-age=31536000, immutable"}
    return Response(rendering.static_file(name), media_type=rendering.MEDIA_TYPES[name], headers=headers)
