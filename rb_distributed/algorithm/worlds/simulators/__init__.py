"""Arms that are the user's own simulators. docs/own-arms.md says what they must do."""
