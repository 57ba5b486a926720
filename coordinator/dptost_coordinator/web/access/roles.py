"""Kept apart from the credentials, so that `--help` need not load them."""

from enum import StrEnum


class Role(StrEnum):
    OPERATOR = "operator"
    READ_ONLY = "read-only"
