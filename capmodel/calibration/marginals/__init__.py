"""Fitting each risk to its history."""
