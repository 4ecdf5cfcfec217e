"""Reading and fitting the loss function."""
