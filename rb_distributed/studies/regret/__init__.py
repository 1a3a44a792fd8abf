"""Regret of several learners."""
