"""The run folder: Parquet, JSON, the manifest, and changing them all at once or not at all."""
