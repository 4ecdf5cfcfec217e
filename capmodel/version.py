"""The package's version, and the version of the files that it writes."""

VERSION = "1.0.0"
FORMAT = 1
