"""The law of the state under a solved policy, by the forward equation."""
