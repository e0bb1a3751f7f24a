"""Forward simulation, and the calibration that rests on it."""
