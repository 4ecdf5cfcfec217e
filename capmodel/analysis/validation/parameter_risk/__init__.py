"""How uncertain the SCR is for having been fitted to a finite history."""
