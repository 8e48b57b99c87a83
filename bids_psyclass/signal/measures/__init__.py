"""What is measured on a signal."""
