"""The ways of talking. Each file holds its messages, its two sides and SIDES."""
