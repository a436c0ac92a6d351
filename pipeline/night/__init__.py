"""A night's work: an inbox of passes to an archive."""
