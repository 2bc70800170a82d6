"""Which plots a solution offers, and drawing them."""
