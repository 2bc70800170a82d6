import numpy as np
import pytest


@pytest.fixture
def random_book():
    """Makes seeded puts and calls of every moneyness, with no bands among them."""

    def make(size, seed=0):
        generator = np.random.default_rng(seed)
        return {
            "kind": generator.choice(["put", "call"], size),
            "spot": generator.uniform(60, 150, size),
            "strike": generator.uniform(80, 120, size),
            "maturity": np.exp(generator.uniform(np.log(0.01), np.log(10), size)),
            "rate": generator.uniform(-0.02, 0.12, size),
            "dividend_yield": generator.uniform(0, 0.1, size),
            "volatility": generator.uniform(0.05, 0.8, size),
        }

    return make
