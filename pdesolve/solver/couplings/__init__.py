"""What ties a node to others that are not its neighbours: random jumps, regimes and impulses."""
