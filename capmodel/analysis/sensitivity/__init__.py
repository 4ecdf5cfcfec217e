"""How capital moves under changes to the model, on the run's own random numbers."""
