"""The JSON API, served beside the dashboard. A token opens it, and a dashboard's cookie does not."""
