"""The chapters that explain the SCR, from summary.json."""
