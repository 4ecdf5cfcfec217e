"""The distribution of one risk. Each family is a class registered in `base.MARGINALS`."""
