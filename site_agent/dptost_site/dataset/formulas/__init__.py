"""Outcomes that are worked out from others, one patient at a time."""
