"""The served page and its plain forms, for a browser."""
