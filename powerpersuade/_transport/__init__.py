"""Semi-discrete transport: the weights that give each cell a chosen mass."""
