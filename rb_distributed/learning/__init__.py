"""The learners, their posteriors and priors, the episode rules and selection."""
