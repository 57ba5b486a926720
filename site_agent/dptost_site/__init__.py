"""The hospital's side: tables, datasets, policy, the ledger and the agent. Its public interface is `dptost-site`."""
