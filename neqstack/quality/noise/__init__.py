"""White and flicker noise in series of positions, and steps under that noise."""
