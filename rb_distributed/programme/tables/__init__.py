"""Reading people's tables, dates and spellings."""
