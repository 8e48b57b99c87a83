"""Models that users bring: a PyTorch module on windows, or a scikit-learn estimator on the markers."""
