"""What chance reaches: the null model's adjustment, its noise, and the draws."""
