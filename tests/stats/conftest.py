import pytest

from trialflow.stats.threads import serial_blas


@pytest.fixture(autouse=True)
def _blas_as_in_an_analysis():
    """These tests call the models directly. On such small matrices, BLAS's threads spend their time waiting."""
    with serial_blas():
        yield
