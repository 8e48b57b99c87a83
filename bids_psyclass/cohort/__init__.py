"""Who is analysed, on which channels, and what is to be predicted of them."""
