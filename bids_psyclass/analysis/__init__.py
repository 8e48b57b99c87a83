"""Where models meet people: splits, fitting, calibration, permutations and the audit."""
