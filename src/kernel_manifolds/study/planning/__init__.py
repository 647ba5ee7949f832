"""What the workflow works out before any job starts. None of it loads the numerical code."""
