"""Which model wins: among one call's cells, and along the stepwise search."""
