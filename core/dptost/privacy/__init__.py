"""Everything that sees patients' values: clamp, sum, add noise. docs/privacy.md gives the guarantee."""
