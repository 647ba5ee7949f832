import inspect

import pytest

from kernel_manifolds.methods import resolve
from kernel_manifolds.model_file.versions import FORMAT_VERSION, RECORDS


@pytest.mark.parametrize("name", RECORDS)
def test_a_record_lists_all_that_its_class_holds(name):
    """A class that gains a field needs a new version of the format, or the field would be lost."""
    assert RECORDS[name].fields_in(FORMAT_VERSION) == list(
        inspect.signature(resolve(RECORDS[name].path)).parameters
    )
