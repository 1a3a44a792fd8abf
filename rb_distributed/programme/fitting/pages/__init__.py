"""A fit's report: its answer, what to do next, the evidence and the method."""
