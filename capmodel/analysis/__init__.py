"""What is asked of a model or a run: validation, bounds, sensitivities, comparison."""
