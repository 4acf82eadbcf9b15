"""What a policy is, and running one."""

from wcmdp.control._adapter import PolicyLike, engine_of, name_of, solver_of_policy
from wcmdp.control._checked import check_allocations, read_allocation
from wcmdp.control._contract import Policy
from wcmdp.control._controller import Controller, resume_from, saved_state_of
from wcmdp.control._decision import Decision
from wcmdp.control._engine import Engine, Snapshot, allocations_of
from wcmdp.control._proposals import Proposal, ProposingEngine
from wcmdp.control._state_file import read_state, write_state
from wcmdp.control.allocation import round_plan

__all__ = [
    "Controller",
    "Decision",
    "Engine",
    "Policy",
    "PolicyLike",
    "Proposal",
    "ProposingEngine",
    "Snapshot",
    "allocations_of",
    "check_allocations",
    "engine_of",
    "name_of",
    "read_allocation",
    "read_state",
    "resume_from",
    "round_plan",
    "saved_state_of",
    "solver_of_policy",
    "write_state",
]
