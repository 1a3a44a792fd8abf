"""One page template, and plots drawn from tables."""
