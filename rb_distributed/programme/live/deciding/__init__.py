"""From a checked request to a decision."""
