"""A coordinator's folder."""

from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509

from dptost.errors import DptostError, in_file
from dptost.system import files
from dptost.system.database import Database
from dptost.toml_file import read_toml
from dptost.wire import signatures
from dptost_coordinator.hub.authority import Authority
from dptost_coordinator.hub.schema import SCHEMA
from dptost_coordinator.hub.settings import Settings, settings_from, settings_text

_SETTINGS, _KEY, _CERTIFICATE, _STORE, _LOCK = "settings.toml", "ca.key", "ca.crt", "store.db", "serve.lock"


@dataclass(frozen=True)
class Home:
    path: Path

    def create(self, settings: Settings) -> None:
        if any((self.path / name).exists() for name in (_SETTINGS, _KEY, _STORE)):
            advice = f"To change its names or port, edit {_SETTINGS} there."
            raise DptostError(f"{self.path} is already a coordinator's home.", advice)
        files.private_folder(self.path)
        authority = Authority.create()
        files.write_private(self.path / _KEY, signatures.key_pem(authority.key))
        files.write_private(self.path / _CERTIFICATE, signatures.certificate_pem(authority.certificate))
        Database(self.path / _STORE, SCHEMA, create=True).close()
        files.write_private(self.path / _SETTINGS, settings_text(settings))

    def settings(self) -> Settings:
        path = self._file(_SETTINGS)
        with in_file(path):
            return settings_from(read_toml(path))

    def authority(self) -> Authority:
        try:
            certificate = x509.load_pem_x509_certificate(self._file(_CERTIFICATE).read_bytes())
            return Authority(certificate, signatures.read_key(self._file(_KEY).read_bytes()))
        except ValueError:
            raise DptostError(f"The certificate authority in {self.path} is damaged.", SCHEMA.advice) from None

    def open_store(self) -> Database:
        return Database(self._file(_STORE), SCHEMA)

    def sole_server(self) -> AbstractContextManager[None]:
        refusal = DptostError(f"Another `dptost serve` is already running on {self.path}.", "Stop it first.")
        return files.sole_use(self._file(_LOCK), refusal)

    def serving(self) -> bool:
        return files.in_use(self._file(_LOCK))

    def back_up(self, target: Path) -> None:
        """Copy the home to a new folder, which is itself a home. The server may be running."""
        with self.open_store() as store, files.new_folder(target):
            store.copy_to(target / _STORE)
            for name in (_KEY, _CERTIFICATE, _SETTINGS):
                files.copy_private(self._file(name), target / name)

    def _file(self, name: str) -> Path:
        if not (self.path / _SETTINGS).exists():
            advice = "Create one with `dptost init`, or name another folder with --home."
            raise DptostError(f"{self.path} is not a coordinator's home.", advice)
        files.private_folder(self.path)
        return self.path / name
