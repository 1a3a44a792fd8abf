"""From a log to a problem file and a report on whether scheduling would help."""
