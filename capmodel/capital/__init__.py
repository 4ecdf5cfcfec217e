"""Risk measures and their errors, on weighted samples, and the summary made of them."""
