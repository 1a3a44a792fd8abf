"""Learners for arms whose state is not seen at every step."""
