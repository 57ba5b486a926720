"""A dataset file's keys as forms, and back. A form changes the keys that it shows, and keeps the rest."""
