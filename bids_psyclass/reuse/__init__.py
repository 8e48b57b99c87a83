"""What a saved model keeps of its training cohort, and how it meets another cohort."""
