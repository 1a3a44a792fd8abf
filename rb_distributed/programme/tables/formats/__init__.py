"""A reader for each kind of file, and for data frames."""
