"""Subnetworks, the model, and the one loop that solves, tests and reweights them."""
