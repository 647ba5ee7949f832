"""One module for each format, to read it and to write it."""
