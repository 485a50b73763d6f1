"""Probability distributions. One set serves priors, observations, delays and draws."""
