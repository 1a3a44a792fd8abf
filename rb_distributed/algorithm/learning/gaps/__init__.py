"""Learning from readings that are several periods apart, as where only acting shows the state."""
