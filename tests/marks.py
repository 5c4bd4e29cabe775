"""Marks that several test files share."""

import pytest


def falls_short(reason):
    """Expect a bound to be missed. A warning or a crash still fails the test.

    Assert a ceiling before applying the mark, so that the miss cannot grow unseen.
    """
    return pytest.mark.xfail(strict=True, raises=AssertionError, reason=reason)
