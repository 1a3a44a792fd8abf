"""Any settings against each other."""
