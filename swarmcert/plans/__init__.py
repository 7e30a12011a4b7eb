"""Flight plans: reading them as curves, proving them for every instant, and repairing them."""
