"""Treaties, and what they recover from each year's occurrences."""
