"""The learners, their posteriors and priors, and when an episode ends."""
