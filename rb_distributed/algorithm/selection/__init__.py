"""From indices to the arms to act on: the highest, as far as the rules allow."""
