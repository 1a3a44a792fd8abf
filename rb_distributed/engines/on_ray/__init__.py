"""All that knows Ray: starting it, its nodes, the actors and their engine."""
