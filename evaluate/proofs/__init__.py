"""What is certified of the static law, and what is sampled where no proof reaches."""
