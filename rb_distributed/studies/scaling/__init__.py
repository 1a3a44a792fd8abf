"""Speed against arms and actors."""
