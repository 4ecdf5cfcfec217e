"""The dependence between risks. Each family is a class registered in `base.COPULAS`."""
