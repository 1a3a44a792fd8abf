"""The version, which every node of a cluster must share."""

__version__ = "0.5.0"
