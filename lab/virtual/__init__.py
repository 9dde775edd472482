"""`netsim`: the shipped sender and receivers, on a network of virtual time."""
