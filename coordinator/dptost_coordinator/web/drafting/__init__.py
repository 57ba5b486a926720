"""A study before it is submitted: its form, its expected figures and its cost."""
