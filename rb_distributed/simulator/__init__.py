"""The simulated world. It holds the true model, and no learner holds it."""
