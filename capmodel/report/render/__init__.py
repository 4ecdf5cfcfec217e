"""The three renderings of a document: terminal, html and excel."""
