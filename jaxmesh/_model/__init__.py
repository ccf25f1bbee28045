"""What things are: an MZI, a mesh, its phases, a chip, its DAC, a target and a result."""
