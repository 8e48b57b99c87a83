"""What models are built from: views, learners, layers, the training loop and site maps."""
