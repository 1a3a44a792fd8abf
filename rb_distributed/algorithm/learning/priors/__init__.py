"""Priors that are fitted to all the arms of a group, with features or without."""
