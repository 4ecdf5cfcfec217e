"""Filling the user's own CSV or workbook with a run's figures."""
