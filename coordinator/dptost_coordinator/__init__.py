"""The consortium's side: membership, studies, reports and the dashboard. Its public interface is `dptost`."""
