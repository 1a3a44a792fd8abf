"""The messages, and the arms' side and the coordinator's side as plain classes."""
