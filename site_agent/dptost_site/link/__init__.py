"""Reaching the coordinator: the site's identity, enrolment, dialling out, and diagnosis when that fails."""
