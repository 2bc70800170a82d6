"""Options on two diffusing states: a stock with a random variance or rate, and two stocks."""
