"""Files that people handle: a mesh with its phases or its chip, and users' matrices."""
