"""What slow, lossy and narrow links cost."""
