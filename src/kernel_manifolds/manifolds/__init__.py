"""The estimators, and the fits in modal coordinates under them."""
