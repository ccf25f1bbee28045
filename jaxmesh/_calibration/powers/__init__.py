"""A chip with volts in and photodiodes out, and its `Twin`."""
