"""Who may reach the dashboard, and from where."""
