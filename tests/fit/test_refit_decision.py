"""The table of what a fit remembers, premise by premise."""

from dataclasses import replace

import pytest

from dsad_fit.refit.decision import TABLE, Changes, Kept, decide

QUIET = Changes(
    is_when_needed=True, is_remembered=True, has_same_columns=True, has_same_members=True, gain=0.0
)
NEEDED = {"gain": 1.0}
ALWAYS = {"is_when_needed": False, "gain": None}
ALONE = {"knows_less": True, "has_same_members": False}
SEARCH = {Kept.TERMS}
LIGHT = set(Kept) - {Kept.MODEL}
USUAL = LIGHT - {Kept.SECOND_MOMENTS}


@pytest.mark.parametrize(
    ("change", "kind", "kept", "why"),
    [
        ({}, "keep", {Kept.MODEL}, "gain little"),
        ({"gain": 0.69, "changed": 0.33, "has_same_members": False}, "keep", {Kept.MODEL}, "gain little"),
        ({"gain": 0.71}, "refit", USUAL, "would improve"),
        (NEEDED | {"is_wide": True}, "refit", LIGHT, "would improve"),
        ({"is_asked_for": True, "is_wide": True}, "refit", USUAL, "asked for"),
        (ALWAYS | {"changed": 0.019, "is_wide": True}, "refit", USUAL, "new rows"),
        (ALWAYS | {"changed": 0.021}, "full fit", SEARCH, "many rows"),
        ({"changed": 0.34}, "full fit", SEARCH, "many rows"),
        ({"is_remembered": False}, "full fit", SEARCH, "no earlier fit"),
        ({"has_same_columns": False}, "full fit", SEARCH, "columns or faults"),
        (NEEDED | {"has_same_members": False}, "full fit", SEARCH, "other devices"),
        (NEEDED | {"terms_changed": 0.33}, "refit", USUAL, "would improve"),
        (NEEDED | {"terms_changed": 0.34}, "full fit", set(), "terms were chosen"),
        ({"outgrown": 0.0029}, "keep", {Kept.MODEL}, "gain little"),
        ({"outgrown": 0.0031}, "full fit", set(), "left the range"),
        (NEEDED | {"terms_novel": 0.06, "terms_changed": 0.05}, "refit", USUAL, "would improve"),
        (
            NEEDED | {"terms_novel": 0.06, "terms_changed": 0.07},
            "full fit",
            set(),
            "first rows of a new range",
        ),
        ({"terms_novel": 0.06, "terms_changed": 0.07}, "keep", {Kept.MODEL}, "gain little"),
        ({"breaks_bounds": True}, "refit", USUAL, "beyond the model's bounds"),
        (NEEDED | {"unmeasured": 0.9}, "refit", USUAL, "would improve"),
        (NEEDED | {"unmeasured": 1.1}, "refit", USUAL - {Kept.DEPENDENCE}, "would improve"),
        ({"has_lost_a_device": True}, "full fit", set(), "removed"),
        (ALONE, "keep", {Kept.MODEL}, "gain little"),
        (ALONE | NEEDED, "keep", {Kept.MODEL}, "would be worse"),
        (ALONE | {"changed": 0.5, "outgrown": 0.1}, "keep", {Kept.MODEL}, "would be worse"),
        (ALONE | {"is_asked_for": True}, "full fit", SEARCH, "other devices"),
        (ALONE | {"has_lost_a_device": True}, "full fit", set(), "removed"),
    ],
)
def test_the_decision(change, kind, kept, why):
    decision = decide(replace(QUIET, **change))
    assert (decision.kind, set(decision.kept)) == (kind, kept)
    assert why in decision.why


def test_nothing_is_remembered_without_a_premise():
    assert [thing for thing in Kept if not TABLE.get(thing)] == []
