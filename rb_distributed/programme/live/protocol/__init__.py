"""The two sides for states that are observed outside, not simulated.

It takes two round trips per decision: whether a count doubled is known only after the observation,
since the caller may have acted otherwise than recommended. The decisions are those of a simulation.
"""
