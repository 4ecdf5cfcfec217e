"""Drawing. Each function takes a Matplotlib figure first, and plain values after it."""
