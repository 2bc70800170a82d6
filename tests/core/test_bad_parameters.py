import math

import pytest

from pdesolve import InputError
from pdesolve.problems import registry


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e200, "x", True, [math.nan], {"a": 1}], ids=repr)
@pytest.mark.parametrize("name", registry.built_in_names())
def test_every_parameter_refuses_nonsense_by_name(name, bad):
    model = registry.problem_class(name)
    for parameter in model.model_fields:
        with pytest.raises(InputError, match=parameter):
            model(**{parameter: bad})


def test_a_positive_parameter_that_would_underflow_is_refused():
    with pytest.raises(InputError, match=r"risk_aversion.*too extreme"):
        registry.problem_class("merton")(risk_aversion=1e-200)
