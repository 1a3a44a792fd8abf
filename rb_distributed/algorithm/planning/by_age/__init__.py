"""Whittle indices when only acting shows the state: by the state last seen, and by its age."""
