"""Methods that improve a start step by step. They need no closed form, so any mesh will do."""
