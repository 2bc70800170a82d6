"""Options on one stock."""
