"""Updates over the network: the owner's key, signed releases, and the two ways to send them."""
