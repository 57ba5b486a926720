"""A finished study, as a terminal table, JSON, CSV, a page and plots."""
