"""From the files of any amplifier to a BIDS dataset, without what identifies participants."""
