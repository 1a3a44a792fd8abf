"""The statistics of a fit: estimates, checks of the model, and the projected gain."""
