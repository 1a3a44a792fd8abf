"""What talking less costs."""
