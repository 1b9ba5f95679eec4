"""The comparisons of this folder allow additions, and nothing else."""

import pytest

from tests.release.pins import limits, lost, lost_fields

OLD = {"rate": {"default": 1, **limits(1, 16)}, "needs": ["source"]}


def test_more_keys_wider_limits_and_fewer_needs_are_no_loss():
    assert lost(OLD, {"rate": {"default": 1, **limits(None, 32)}, "needs": [], "colour": {}}) == []
    assert lost_fields({"runs": [{"loss": 0, "gap": None}]}, {"runs": [{"loss": 0.5}, {"gap": 1}], "new": 1}) == []


@pytest.mark.parametrize(
    ("new", "line"),
    [
        ({"needs": ["source"]}, "rate is gone"),
        (OLD | {"rate": {"default": 2, **limits(1, 16)}}, "rate / default was 1, and is 2"),
        (OLD | {"rate": {"default": 1, **limits(2, 16)}}, "rate / at least was 1, and is 2"),
        (OLD | {"rate": {"default": 1, **limits(1, 8)}}, "rate / at most was 16, and is 8"),
        (OLD | {"needs": ["source", "rate"]}, "needs was ['source'], and is ['source', 'rate']"),
    ],
)
def test_a_loss_is_named(new, line):
    assert lost(OLD, new) == [line]


def test_a_field_that_is_gone_or_has_another_type_is_named():
    assert lost_fields({"runs": [{"loss": 0}], "id": 1}, {"runs": [{"loss": "0"}]}) == [
        ".id",
        ".id: number",
        ".runs[].loss: number",
    ]
