"""A whole consortium on one machine. This is the only part of the coordinator that starts agents."""
