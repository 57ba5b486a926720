"""The steward's web pages. They call what the commands call, in a process apart from the agent."""
