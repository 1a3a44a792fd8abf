"""The SQLite file: its connection, its contents and its migrations."""
