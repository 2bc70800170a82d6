"""What a model leaves unsaid, found by probing its functions: kinks, breaks, edges, and the form of its controls."""
