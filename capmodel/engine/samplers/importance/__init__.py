"""Importance sampling from a mixture of shifted normals."""
