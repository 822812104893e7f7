import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cga_service.system.strict_json import without_nan


def nested(floats):
    leaves = st.none() | st.booleans() | st.integers() | st.text() | floats
    return st.recursive(leaves, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner))


@pytest.mark.slow
@given(nested(st.floats()))
def test_the_result_is_standard_json(value):
    strict = without_nan(value)
    assert json.loads(json.dumps(strict, allow_nan=False)) == strict


@pytest.mark.slow
@given(nested(st.floats(allow_nan=False, allow_infinity=False)))
def test_standard_json_is_left_as_it_is(value):
    assert without_nan(value) == value


def test_keys_become_texts_and_other_numbers_null():
    assert without_nan({1: (math.nan, -math.inf, 0.5)}) == {"1": [None, None, 0.5]}


def test_what_is_converted_is_cleaned_too():
    def listed(item):
        return list(item) if isinstance(item, set) else item

    assert without_nan({"a": [{math.inf}]}, listed) == {"a": [[None]]}
