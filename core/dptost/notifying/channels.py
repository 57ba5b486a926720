"""One mail server or webhook, reached through Apprise."""

import hashlib
import logging
from pathlib import Path

from dptost.errors import DptostError, InputError, in_file
from dptost.notifying.news import Message
from dptost.notifying.settings import Settings
from dptost.text import printable


class Channel:
    def __init__(self, url: str, number: int) -> None:
        import apprise  # it is slow to load, and most homes do without

        logging.getLogger("apprise").propagate = False  # its own log can quote a URL, and a token in it
        # Its time limit would need threads that the process waits for at exit. Every socket has a limit of its own.
        asset = apprise.AppriseAsset(
            app_id="dptost", app_desc="dptost", async_mode=False, interpret_emojis=False, service_timeout=0
        )
        self._apprise = apprise.Apprise(asset=asset)
        if not self._apprise.add(url) or len(self._apprise) != 1:
            advice = "Try mailtos://smtp.example.org?from=dptost@example.org&to=you@example.org, or jsons://HOST/PATH."
            raise InputError("notify.urls", f"has an entry, number {number}, that is not one Apprise URL.", advice)
        self.name = f"notify.urls entry {number} ({printable(url.partition(':')[0][:20])})"
        self.key = hashlib.sha256(url.encode()).hexdigest()[:16]

    def send(self, message: Message) -> None:
        """It blocks for as long as the other end takes."""
        # Apprise escapes plain text for a service that takes HTML or Markdown.
        with self._apprise.notify(message.body, message.subject, body_format="text") as result:
            if not result:
                cause = " ".join(dict.fromkeys(entry.message for entry in result.logs()))
                raise DptostError(f"Could not send to {self.name}. {printable(cause[:300])}".strip())


def channels_of(settings: Settings, path: Path) -> list[Channel]:
    with in_file(path):
        return [Channel(url, number) for number, url in enumerate(settings.urls, start=1)]
