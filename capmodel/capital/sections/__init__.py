"""Each module here has an `ORDER` and a function `figures(context)`, which gives some keys of summary.json."""
