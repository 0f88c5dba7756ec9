"""Distributions, joint priors and constraints."""
