"""The dataset file, and the check that turns its source into a snapshot."""
