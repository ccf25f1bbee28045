"""Files: the library's own, and users' matrices."""
