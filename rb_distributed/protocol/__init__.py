"""The messages, both sides of each protocol as plain classes, and where states come from."""
