"""What an arm offers, and how the offers become actions. `policy.py` says what a policy must have."""
