"""Tables as people save them, to checked numbers, dates and matrices."""
