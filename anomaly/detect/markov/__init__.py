"""Deviations as Markov states, their windows and the reference chain."""
