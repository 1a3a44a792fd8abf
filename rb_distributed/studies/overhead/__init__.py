"""What distribution costs."""
