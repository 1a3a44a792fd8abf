"""Where simulated arms live. A world holds the true model, and no learner holds it."""
