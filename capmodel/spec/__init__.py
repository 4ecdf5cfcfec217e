"""YAML as people write it, to checked values."""
