"""What a known model gives: Whittle indices, the joint optimum and bounds."""
