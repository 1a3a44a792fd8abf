"""What every protocol builds on: a block of arms, the coordinator, and the messages between them."""
