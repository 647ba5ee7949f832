"""One HTML page of a study, which works offline."""
