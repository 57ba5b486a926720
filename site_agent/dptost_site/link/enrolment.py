"""Joining a consortium. The site makes its own key, and sends only a signing request."""

import asyncio

import grpc
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

from dptost.errors import DptostError
from dptost.system import files
from dptost.text import printable
from dptost.wire import signatures
from dptost.wire.documents import Invitation
from dptost.wire.protocol import PROTOCOL
from dptost.wire.v1.enrolment_pb2 import EnrolRequest
from dptost.wire.v1.enrolment_pb2_grpc import EnrolmentServiceStub
from dptost_site.home import Home
from dptost_site.ledger import log
from dptost_site.link import dial, doctor
from dptost_site.link.identity import Identity, save_identity


async def join(home: Home, invitation: Invitation, by: str) -> Identity:
    """Enrol with a new key. A home that has joined before keeps its ledger and datasets."""
    with home.open_ledger(create=True) as ledger:
        # The key is kept until the answer is safely stored: if that is lost, the same key may ask again.
        pending = home.path / f"joining-{signatures.fingerprint(invitation.token.encode())[:16]}.key"
        if not pending.exists():
            files.write_private(pending, signatures.key_pem(signatures.new_key()))
        key = signatures.read_key(pending.read_bytes())
        identity = Identity(invitation.addresses, invitation.authority, await _enrol(invitation, key), key)
        with ledger.transaction():
            save_identity(home, identity)
            authority = signatures.fingerprint(identity.authority)
            log.append(ledger, "joined", site=identity.site, at=str(identity.addresses[0]), authority=authority, by=by)
        for leftover in home.path.glob("joining-*.key"):
            leftover.unlink()
    return identity


async def _enrol(invitation: Invitation, key: signatures.PrivateKey) -> x509.Certificate:
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "site")])
    signing = x509.CertificateSigningRequestBuilder().subject_name(subject).sign(key, hashes.SHA256())
    request = EnrolRequest(
        protocol=PROTOCOL, token=invitation.token, signing_request=signing.public_bytes(serialization.Encoding.PEM)
    )
    for address in invitation.enrolment:
        async with dial.channel(address, invitation.authority) as channel:
            try:
                answer = await EnrolmentServiceStub(channel).Enrol(request, timeout=doctor.PATIENCE)
            except grpc.aio.AioRpcError as error:
                if error.code() in doctor.UNREACHED:
                    continue
                raise DptostError(f"The coordinator refused: {printable(error.details() or '')}") from None
        try:
            return x509.load_pem_x509_certificate(answer.certificate)
        except ValueError:
            raise DptostError("The coordinator's answer is not a certificate.") from None
    first = invitation.enrolment[0]
    fault = await asyncio.to_thread(doctor.probe, first, invitation.authority)
    raise fault or DptostError(f"The coordinator at {first} did not answer.", "Try again.")
