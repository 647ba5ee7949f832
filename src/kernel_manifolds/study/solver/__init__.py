"""A study that runs the user's solver: where to run it, each run's record, and which results are usable."""
