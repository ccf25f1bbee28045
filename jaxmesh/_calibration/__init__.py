"""Learning a chip from outside: `calibrate` from fields, and `Twin` from powers, by one fit."""
