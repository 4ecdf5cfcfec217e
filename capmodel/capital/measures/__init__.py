"""Risk measures. Each is one class, registered in `base.MEASURES`."""
