"""What is wanted of the objectives: one number to minimise, with its derivatives."""
