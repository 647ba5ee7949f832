"""Morphing one mesh onto another's shape, and carrying fields between meshes. It knows nothing of models."""
