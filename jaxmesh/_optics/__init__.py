"""Light through a mesh, and the way back from a matrix to its phases."""
