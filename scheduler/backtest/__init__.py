"""Trading day by day on past prices, knowing at each gate only what had been published."""
