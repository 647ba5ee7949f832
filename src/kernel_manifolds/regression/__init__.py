"""Inputs in, targets out: ridge and kernel fits, paths over λ, centres and tuning. A row is an example."""
