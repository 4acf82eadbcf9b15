"""Outreach to patients who each adhere in their own way. The parameters are illustrative."""

import numpy as np

import wcmdp
from wcmdp_plugins._parameters import check_dense, count, fraction

__all__ = ["outreach"]


def outreach(
    patients: int = 10,
    hours: float = 0.1,
    rural: float = 0.3,
    rural_contacts: float = 0.3,
    seed: int = 0,
) -> wcmdp.Model:
    """Leave, call or visit each patient, to keep as many as possible on their treatment.

    Every patient is a type. A call takes a quarter of an hour, and a visit one hour, or two in
    the rural group. That group responds less to calls, so it is owed a share of all contacts.

    Parameters
    ----------
    patients
        The number of types. Use as many arms, or a multiple.
    hours
        Staff hours per patient and step.
    rural, rural_contacts
        The rural group's share of the patients, and the least share of contacts it gets.
    seed
        Draws the patients' dynamics.
    """
    check_dense(27 * count(patients, "patients"))
    rng = np.random.default_rng(count(seed, "seed", 0))
    # Rural patients are spread evenly through the list, so that any prefix has both groups.
    remote = np.diff(np.ceil(np.arange(patients + 1) * fraction(rural, "rural") - 1e-9)) > 0
    slip, recover = rng.uniform(0.05, 0.35, patients), rng.uniform(0.02, 0.15, patients)
    call = rng.uniform(0.05, 0.4, patients) * np.where(remote, 0.5, 1)
    visit = call + rng.uniform(0.3, 0.55, patients)
    effect = np.column_stack([np.zeros(patients), call, visit])[:, :, None, None]
    up = recover[:, None, None, None] + effect * (1 - recover[:, None, None, None])
    down = slip[:, None, None, None] * (1 - effect) ** 2
    stay = np.eye(3)
    transitions = stay + up * (stay[[1, 2, 2]] - stay) + down * (stay[[0, 0, 1]] - stay)
    time = np.where(remote[:, None], [0, 0.25, 2], [0, 0.25, 1])
    # "Rural contacts are at least a share f of all" is: the sum of (is rural - f) is at least 0.
    surplus = np.outer(remote - fraction(rural_contacts, "rural_contacts"), [0, 1, 1])
    return wcmdp.Model(
        transitions,
        np.tile([0.0, 0.5, 1.0], (3, 1)),
        [
            wcmdp.Resource("staff hours", np.repeat(time[..., None], 3, axis=2), hours),
            wcmdp.Resource("rural share", np.repeat(surplus[..., None], 3, axis=2), 0, sense=">="),
        ],
        ["lapsed", "irregular", "adherent"],
        ["no contact", "call", "visit"],
        types=np.char.add(np.where(remote, "rural-", "urban-"), np.arange(patients).astype(str)),
        name="outreach",
    )
