"""Where the two sides run: one process or Ray actors, with placement, recovery and the meter."""
