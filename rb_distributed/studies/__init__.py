"""Many runs, saved as tables and a report."""
