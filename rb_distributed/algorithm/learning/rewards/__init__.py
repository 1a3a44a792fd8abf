"""Learning the mean reward of each state and action from what the arms earn."""
