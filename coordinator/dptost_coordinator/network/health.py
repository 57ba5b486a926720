"""Is the coordinator well? The gRPC health check, and Prometheus metrics."""

from collections import Counter
from collections.abc import Iterator
from typing import get_args

import grpc
from grpc_health.v1 import health_pb2, health_pb2_grpc
from prometheus_client import Metric
from prometheus_client.core import GaugeMetricFamily as Gauge

from dptost.errors import DptostError
from dptost.wire.protocol import Address
from dptost.wire.signatures import certificate_pem
from dptost_coordinator.federation import records, sites
from dptost_coordinator.hub.home import Home


def check_health(home: Home) -> None:
    """Ask the standard health service on this machine's enrolment port."""
    settings = home.settings()
    host = "127.0.0.1" if settings.bind[0] in ("::", "0.0.0.0") else settings.bind[0]
    address = Address(host, settings.port + 1)
    credentials = grpc.ssl_channel_credentials(certificate_pem(home.authority().certificate))
    options = [("grpc.ssl_target_name_override", settings.addresses[0].host), ("grpc.enable_http_proxy", 0)]
    with grpc.secure_channel(str(address), credentials, options) as channel:
        try:
            status = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=5).status
        except grpc.RpcError:
            status = None
    if status != health_pb2.HealthCheckResponse.SERVING:
        raise DptostError(f"The coordinator is not serving at {address}.", "Start it with `dptost serve`.")


def metrics(home: Home) -> Iterator[Metric]:
    """Counts only: the endpoint has no sign-in, so it names no site and no study."""
    with home.open_store() as store:
        active = [site for site in sites.enrolled(store) if not site.revoked]
        states = Counter(submission.state for submission in records.submissions(store))
    yield Gauge("dptost_sites_enrolled", "Sites that are enrolled and not revoked.", len(active))
    yield Gauge("dptost_sites_connected", "Sites with an open stream.", sum(site.connected for site in active))
    yield Gauge(
        "dptost_sites_flagged", "Sites whose reported spend went down.", sum(bool(site.flag) for site in active)
    )
    if active:
        first = min(site.expires for site in active).timestamp()
        yield Gauge("dptost_certificate_expiry_timestamp_seconds", "When the first site's certificate ends.", first)
    by_state = Gauge("dptost_studies", "Studies in each state.", labels=["state"])
    for state in get_args(records.State):
        by_state.add_metric([state], states[state])
    yield by_state
