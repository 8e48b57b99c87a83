"""What a fitted model relies on, judged on held-out participants."""
