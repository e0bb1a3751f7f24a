"""The samplers, which see a posterior only as a density over a standard normal vector."""
