"""A seeded model of the arms' own links, which can be slow, lossy and narrow."""
