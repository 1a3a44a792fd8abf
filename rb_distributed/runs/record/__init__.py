"""The record of a run: what each arm did in each step."""
