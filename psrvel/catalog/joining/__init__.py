"""Third stage: sources are joined, and a sample is selected."""
