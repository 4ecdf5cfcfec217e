"""Renders results for people. It computes nothing."""
