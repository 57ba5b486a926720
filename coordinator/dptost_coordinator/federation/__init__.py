"""The rules of the consortium, as plain functions on the store. The CLI, the dashboard and gRPC all call these."""
