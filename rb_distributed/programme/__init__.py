"""Running a real programme: from its log to a problem, and the live scheduler."""
