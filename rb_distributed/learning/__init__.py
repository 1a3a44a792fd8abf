"""The mathematics: posteriors, episode rules, indices, selection and random streams."""
