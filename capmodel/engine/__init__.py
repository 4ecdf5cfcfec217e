"""Simulation. A block of scenarios is a pure function of the model, the plan and the block's number."""
