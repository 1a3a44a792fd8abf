"""A log or one period's readings, under its owner's names and codes, as a problem's arms and states."""
