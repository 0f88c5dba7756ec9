"""The default sampler: explore, fit, then sample."""
