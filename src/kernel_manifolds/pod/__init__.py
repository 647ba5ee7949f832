"""The POD: the truncated SVD and its routes, centring and weights, modes and modal coordinates."""
