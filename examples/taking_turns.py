"""A protocol without reports, as the baseline of talking.toml."""

import numpy as np

import rb_distributed as rb

GOLDEN = (5**0.5 - 1) / 2  # turning a circle by this share spreads the turns evenly, whatever the budget


def never(report: rb.Report):
    return np.zeros(len(report.index), bool)


def in_rotation(heard: rb.Heard):
    places = np.linspace(0, 1, len(heard.index), endpoint=False)
    return (places + GOLDEN * heard.step) % 1


turns = rb.Reporting(speaks=never, ranks=in_rotation)
