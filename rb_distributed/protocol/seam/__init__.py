"""What every way of talking is built from: messages, the wire, and the two sides."""
