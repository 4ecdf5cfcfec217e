"""The frozen dataclasses behind every JSON file. A field is a key, and a class's docstring is its reference."""
