"""Euler allocation, the biting scenario and the reverse stress test."""
