"""Pairs of readings that are several periods apart: how they are kept, and what they tell of one period."""
