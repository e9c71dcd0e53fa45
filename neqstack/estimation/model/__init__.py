"""What an input's parameters are in terms of the solution's: one file for each term."""
