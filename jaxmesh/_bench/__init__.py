"""Hardware: the protocol that it meets, the guard and journal around it, and a stand-in for it."""
