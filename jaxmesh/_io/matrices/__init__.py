"""Reading a matrix from whichever kind of file a user has it in."""
