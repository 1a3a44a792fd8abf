"""A protocol that listens, on an uplink that carries few reports: python examples/adaptive_threshold.py"""

import numpy as np

import rb_distributed as rb

WANTED = 20  # reports a step


def above_the_cut(report: rb.Report):
    """Speak above the announced cut, and say it again only after a turn or a while."""
    return (report.index >= report.announced) & (report.acted_since | (report.age >= 4))


def served_last(heard: rb.Heard):
    return np.where(heard.acted_since, -1, heard.index)


def steer_the_cut(heard: rb.Heard):
    """Raise the cut if too many reports arrive, and lower it if too few do. These indices are at least 1."""
    made_at = heard.step - heard.age
    seen = heard.memory("made at")
    arrived = np.count_nonzero(made_at > seen)
    seen[:] = made_at
    return max(heard.announced, 1) * np.exp(0.1 * (arrived / WANTED - 1))


adaptive = rb.Reporting(speaks=above_the_cut, ranks=served_last, announces=steer_the_cut, name="adaptive")

if __name__ == "__main__":
    problem = rb.environment("age-of-information", 300).changed(budget=15)
    network = rb.Network(delay=1, capacity=40)
    for protocol in ("gather", adaptive):
        result = rb.run(problem, learner="oracle", protocol=protocol, network=network, engine="local")
        print(f"{result.protocol}: share {result.share:.2f}, {result.communication.reports:,} reports")
