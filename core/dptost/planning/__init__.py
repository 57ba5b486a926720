"""Power and sample size, from simulated trials."""
