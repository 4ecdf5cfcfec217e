"""Capital: a named loss and a risk measure. Errors, stand-alones and allocation are written once, for any such pair."""
