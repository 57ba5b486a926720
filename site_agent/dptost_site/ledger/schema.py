"""The ledger's tables. Every ε is exact decimal text."""

from dptost.system.database import Schema

_VERSION_1 = (
    "CREATE TABLE cohorts (name TEXT PRIMARY KEY, budget TEXT NOT NULL)",
    """CREATE TABLE datasets (
        name TEXT PRIMARY KEY,
        terms TEXT NOT NULL,    -- JSON
        snapshot TEXT NOT NULL  -- a file name
    )""",
    # Rows are never deleted, so neither renaming a cohort nor removing a dataset sheds a spend.
    """CREATE TABLE memberships (
        cohort TEXT NOT NULL REFERENCES cohorts,
        dataset TEXT NOT NULL,
        PRIMARY KEY (cohort, dataset)
    )""",
    """CREATE TABLE origins (
        origin TEXT NOT NULL,  -- a hash that identifies a source
        cohort TEXT NOT NULL REFERENCES cohorts,
        PRIMARY KEY (origin, cohort)
    )""",
    """CREATE TABLE requests (
        digest TEXT PRIMARY KEY,
        request BLOB NOT NULL,
        dataset TEXT NOT NULL,
        epsilon TEXT NOT NULL,
        ticket TEXT NOT NULL,
        submitter TEXT NOT NULL,
        state TEXT NOT NULL CHECK (state IN ('waiting', 'reserved', 'declined', 'withdrawn', 'released')),
        reason TEXT NOT NULL DEFAULT '',
        shown INTEGER NOT NULL DEFAULT 0,   -- the steward has seen it, and has yet to decide
        vetoed INTEGER NOT NULL DEFAULT 0,  -- the steward once declined it, so it is never approved automatically
        mask_private_key BLOB,
        mask_public_key BLOB,
        arms TEXT,                          -- JSON: those that the dataset declared at the release
        payload BLOB,
        signature BLOB,
        CHECK ((state = 'released') = (payload IS NOT NULL))
    )""",
    "CREATE INDEX requests_by_state ON requests (state, dataset)",
    """CREATE TRIGGER a_release_is_final BEFORE UPDATE ON requests WHEN OLD.state = 'released'
        BEGIN SELECT RAISE(ABORT, 'a release is final'); END""",
    # ε that was spent after the backup from which this ledger was restored.
    "CREATE TABLE charges (dataset TEXT NOT NULL, epsilon TEXT NOT NULL)",
    """CREATE TABLE log (
        number INTEGER PRIMARY KEY,
        time TEXT NOT NULL,
        event TEXT NOT NULL,
        details TEXT NOT NULL,  -- JSON
        hash TEXT NOT NULL
    )""",
)

SCHEMA = Schema(
    name="ledger",
    application_id=0x44505453,  # "DPTS"
    journal="DELETE",  # one file holds every commit, so no stray log file can take a spend away with it
    migrations=(_VERSION_1,),
    advice="Starting again at zero would overspend. Restore the latest backup, as docs/operations.md describes.",
)
