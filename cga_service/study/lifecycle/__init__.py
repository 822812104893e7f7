"""The life of a trial and of a study: ask and tell, leases, the budget, and stopping."""
