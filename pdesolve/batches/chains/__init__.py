"""Option chains as exchanges and data vendors publish them, and the volatilities that their quotes imply."""
