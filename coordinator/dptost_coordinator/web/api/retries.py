"""A submission that comes twice makes one study.

A repeat of an open or finished study is free anyway. The key matters when the first try was declined or cancelled
before the second came, which would otherwise ask the sites again.
"""

import hashlib
import json
import re
from collections.abc import Sequence
from typing import cast

from dptost.errors import DptostError, InputError
from dptost.remote.shapes import Receipt
from dptost.study import Study
from dptost.study_file import study_text
from dptost_coordinator.operations import Operations

KEY_PATTERN = "[!-~]{1,200}"


def submit_once(operations: Operations, key: str | None, study: Study, without: Sequence[str]) -> Receipt:
    if key is None:
        return operations.submit(study, without)
    if not re.fullmatch(KEY_PATTERN, key):
        raise InputError("Idempotency-Key", "must be 1 to 200 ASCII characters, with no spaces.")
    operations.clearance.check(study.dataset)
    store, by = operations.store, operations.by
    asked = hashlib.sha256(json.dumps([study_text(study), sorted(set(without))]).encode()).digest()
    with store.transaction():
        earlier = store.row("SELECT asked, receipt FROM submission_keys WHERE token = ? AND key = ?", by, key)
        if earlier is None:
            receipt = operations.submit(study, without)
            store.run("INSERT INTO submission_keys VALUES (?, ?, ?, ?)", by, key, asked, json.dumps(receipt))
            return receipt
    if earlier["asked"] != asked:
        raise DptostError("This Idempotency-Key was used for another submission.", "Make a new key for each.")
    return cast(Receipt, json.loads(earlier["receipt"]))
