"""Many runs, saved as tables and a report. Each study has a folder."""
