"""A steel bracket that is clamped at the back and struck at the tip: Neo-Hookean solid dynamics."""

from kernel_manifolds.problems.bracket.run import simulate

__all__ = ["simulate"]
