"""From a spec and its data to a model. What the spec states is held; what it leaves out is fitted."""
