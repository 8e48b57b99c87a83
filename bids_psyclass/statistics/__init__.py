"""Metrics, confidence intervals and tests: arrays in, numbers out."""
