import inspect

import pytest

from anomaly.alerts import packing


@pytest.mark.parametrize("record", packing._RECORDS)
def test_every_attribute_of_a_record_has_a_stored_name(record):
    assert sorted(packing._ATTRIBUTES[record].values()) == sorted(inspect.signature(record).parameters)
