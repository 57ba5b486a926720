"""A daemon's thread for each channel. However a channel fails, neither the daemon nor another channel waits for it."""

import json
import logging
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from dptost.errors import DptostError
from dptost.notifying.channels import Channel, channels_of
from dptost.notifying.news import Message, News, compose
from dptost.notifying.outbox import Outbox
from dptost.notifying.settings import Settings, load_settings
from dptost.system import files

log = logging.getLogger(__name__)

_LONGEST_POLL = 5.0


class Messenger:
    def __init__(self, home: Path, sender: str) -> None:
        """Raises if the home's settings are wrong."""
        self._home, self._sender, self._path = home, sender, home / "settings.toml"
        self.settings: Settings = load_settings(self._path)
        self._channels = channels_of(self.settings, self._path)

    @contextmanager
    def telling(self, news: Callable[[], Sequence[News]]) -> Iterator[None]:
        """For the length of the block. `news` gives all that holds now, and is called from several threads."""
        stop = threading.Event()
        for channel in self._channels:
            outbox = Outbox(self.settings, self._told(channel, news))
            threading.Thread(target=self._serve, args=(channel, outbox, news, stop), daemon=True).start()
        try:
            yield
        finally:
            stop.set()

    def try_channels(self) -> list[str]:
        """Send each a message now. Returns their names, or raises if any fails."""
        if not self._channels:
            advice = 'Add a table [notify] with urls = ["mailtos://smtp.example.org?from=...&to=..."] to that file.'
            raise DptostError(f"Nobody is told of anything, because {self._path} lists no notify.urls.", advice)
        faults = []
        for channel in self._channels:
            try:
                channel.send(Message("dptost: A test", f"Messages from {self._sender} will come here."))
            except DptostError as fault:
                faults.append(fault.message)
        if faults:
            worked = f"{len(self._channels) - len(faults)} of {len(self._channels)} worked."
            raise DptostError(" ".join(faults), f"{worked} Check notify.urls in {self._path}.")
        return [channel.name for channel in self._channels]

    def _serve(
        self, channel: Channel, outbox: Outbox, news: Callable[[], Sequence[News]], stop: threading.Event
    ) -> None:
        saved = None
        while not stop.wait(min(_LONGEST_POLL, self.settings.gather / 2)):
            try:
                if due := outbox.due(news(), time.time()):
                    reminder = all(each.key in outbox.told for each in due)
                    channel.send(compose(due, self._sender, self.settings.link, reminder=reminder))
                    outbox.record_sent(due, time.time())
                    log.info("Sent a message to %s.", channel.name)
                if outbox.told != saved:
                    files.write_private(self._memory(channel), json.dumps(outbox.told))
                    saved = dict(outbox.told)
            except Exception as error:  # a plugin may raise anything, and its words may hold a secret
                fault = error if isinstance(error, DptostError) else f"{channel.name} raised {type(error).__name__}."
                log.warning("%s It will be tried again.", fault)
                outbox.record_failure(time.time())

    def _told(self, channel: Channel, news: Callable[[], Sequence[News]]) -> dict[str, float]:
        """A new channel hears of what still needs somebody, and is spared the rest of the past."""
        with suppress(OSError, ValueError, TypeError, AttributeError):
            return {key: float(when) for key, when in json.loads(self._memory(channel).read_bytes()).items()}
        return {each.key: time.time() for each in news() if not each.topic.standing}

    def _memory(self, channel: Channel) -> Path:
        return self._home / f"told-{channel.key}.json"
