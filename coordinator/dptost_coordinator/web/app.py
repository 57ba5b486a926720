"""The dashboard's addresses, and the role that each needs."""

from starlette.routing import Route
from starlette.types import ASGIApp

from dptost.web.gate import Gate, Page
from dptost.web.routes import BOTH, GET, POST, application_of
from dptost_coordinator.web.access.roles import Role
from dptost_coordinator.web.pages import downloads, history, new_study, sites, studies
from dptost_coordinator.web.visit import Dashboard

PAGES: list[tuple[str, list[str], Role, Page[Dashboard]]] = [
    ("/studies", GET, Role.READ_ONLY, studies.overview),
    ("/studies/new", BOTH, Role.OPERATOR, new_study.start),
    ("/studies/new/design", BOTH, Role.OPERATOR, new_study.design),
    ("/studies/new/expectations", BOTH, Role.OPERATOR, new_study.expectations),
    ("/studies/new/review", BOTH, Role.OPERATOR, new_study.review),
    ("/studies/new/roster.json", GET, Role.OPERATOR, new_study.roster),
    ("/studies/new/study.toml", GET, Role.OPERATOR, new_study.study_file),
    ("/studies/{number}", GET, Role.READ_ONLY, studies.study),
    ("/studies/{number}/cancel", BOTH, Role.OPERATOR, studies.cancel),
    ("/studies/{number}/proceed", BOTH, Role.OPERATOR, studies.proceed),
    ("/studies/{number}/report.{kind}", GET, Role.READ_ONLY, downloads.report),
    ("/studies/{number}/bundle.json", GET, Role.READ_ONLY, downloads.bundle),
    ("/studies/{number}/roster.json", GET, Role.READ_ONLY, downloads.roster),
    ("/studies/{number}/study.toml", GET, Role.READ_ONLY, downloads.study_file),
    ("/sites", GET, Role.READ_ONLY, sites.overview),
    ("/sites/invite", BOTH, Role.OPERATOR, sites.invite),
    ("/sites/invitation", GET, Role.OPERATOR, sites.invitation),
    ("/sites/invitation.json", GET, Role.OPERATOR, sites.invitation_file),
    ("/sites/revoke", BOTH, Role.OPERATOR, sites.revoke),
    ("/sites/unflag", POST, Role.OPERATOR, sites.unflag),
    ("/history", GET, Role.READ_ONLY, history.overview),
]


def application(dashboard: Dashboard) -> ASGIApp:
    gate = Gate(dashboard)
    routes = [
        Route(path, gate.for_user(page, None if role == Role.READ_ONLY else role), methods=methods)
        for path, methods, role, page in PAGES
    ]
    return application_of(gate, routes)
