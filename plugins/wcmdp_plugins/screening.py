"""Screening applicants before a deadline. The parameters are illustrative."""

import numpy as np

import wcmdp
from wcmdp_plugins._parameters import check_dense, count

__all__ = ["screening"]


def screening(
    rounds: int = 4, interviews: float = 0.3, per_group: float = 0.18, seats: float = 0.1
) -> wcmdp.Model:
    """Ask applicants questions for some rounds, then admit the most promising.

    An applicant answers correctly with an unknown probability, their quality. The belief about
    it starts at Beta(1, 1) in group A and Beta(2, 2) in group B, and a state counts the right
    and wrong answers so far. One question takes one unit of interview time, and two take one
    and a half. The last step admits, and earns the expected quality of those admitted.

    Parameters
    ----------
    rounds
        The rounds of questions.
    interviews, per_group
        Interview time per applicant and round: overall, and for either group.
    seats
        The share of applicants that can be admitted.
    """
    most = 2 * count(rounds, "rounds")
    check_dense(2 * (most + 2) ** 4)
    scores = [(right, asked - right) for asked in range(most + 1) for right in range(asked + 1)]
    right, wrong = np.array(scores).T
    asked, stay = right + wrong, np.eye(len(scores))
    # States are ordered by questions asked, then by right answers.
    if_wrong = np.minimum(np.arange(len(scores)) + asked + 1, len(scores) - 2)
    transitions, rewards = [], []
    for prior in (1, 2):
        quality = ((prior + right) / (2 * prior + asked))[:, None]
        ask = quality * stay[if_wrong + 1] + (1 - quality) * stay[if_wrong]
        transitions.append([stay, ask, ask @ ask, stay])
        rewards.append(np.outer([0, 0, 0, 1], quality))
    time = np.outer([0, 1, 1.5, 0], np.ones(len(scores)))
    return wcmdp.Model(
        transitions,
        rewards,
        [
            wcmdp.Resource("interviews", time, [interviews] * rounds + [0]),
            wcmdp.Resource("group A interviews", [time, 0 * time], per_group),
            wcmdp.Resource("group B interviews", [0 * time, time], per_group),
            wcmdp.Resource("seats", [0, 0, 0, 1], [0] * rounds + [seats]),
        ],
        [f"{good} right {bad} wrong" for good, bad in scores],
        ["wait", "one question", "two questions", "admit"],
        allowed=[asked >= 0, asked < most, asked < most - 1, asked >= 0],
        types=["group A", "group B"],
        objective=wcmdp.Deadline(rounds + 1),
        initial="0 right 0 wrong",
        name="screening",
    )
