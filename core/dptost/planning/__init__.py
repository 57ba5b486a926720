"""Power, sample size and simulation, on made-up patients with seeded noise. No real release may come from here."""
