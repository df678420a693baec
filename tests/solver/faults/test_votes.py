import numpy as np
import pytest

from dsad_solver.faults.votes import Ballots, Votes


def total_of(answers, room):
    """`answers` are devices × questions."""
    questions = np.arange(answers.shape[1])
    ballots = [vars(Votes.cast(questions, own).ballots(room)).values() for own in answers]
    return Ballots(*map(sum, zip(*ballots, strict=True)))


@pytest.mark.parametrize(("devices", "questions"), [(1, 1), (3, 12), (12, 150), (40, 300)])
def test_votes_are_read_from_their_total(devices, questions):
    rng = np.random.default_rng(devices)
    answers = rng.integers(-(2**29), 2**29, questions) + rng.integers(0, 2 * devices, (devices, questions))
    votes = Votes.counted(total_of(answers, devices * questions))
    assert [votes.answers(at).tolist() for at in range(questions)] == np.sort(answers.T).tolist()


def test_a_table_that_is_too_small_gives_no_votes_at_all():
    assert Votes.counted(total_of(np.arange(600).reshape(6, 100), 100)) is None
