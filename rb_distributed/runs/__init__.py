"""One simulated run: its loop, checkpoints and results."""
