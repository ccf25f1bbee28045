"""A chip with coherent sources and detectors, and `calibrate`."""
