"""A collective fund that pays bonuses."""
