"""Reading and checking one period's request."""
