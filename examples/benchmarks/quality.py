"""How much of the bound, or of the exact optimum, the policies earn."""

import numpy as np
from measuring import QUICK, header, row

import wcmdp

STEPS, REPLICATIONS, SEEDS = (10, 2, 2) if QUICK else (1000, 64, 30)
PROBLEMS = {
    "rmab/hong": wcmdp.problem("rmab/hong"),
    "rmab/hong with a decoy": wcmdp.problem("rmab/hong", decoy=1 / 300),
    **{name: wcmdp.problem(name) for name in ("rmab/yan", "rmab/random", "maintenance", "random")},
}


def main() -> None:
    """Print the tables."""
    policies = [wcmdp.LPUpdate(), wcmdp.LPPriority(), wcmdp.FTVA(), wcmdp.IDPolicy()]
    policies.append(wcmdp.LPUpdate(terminal=None))
    header("Share of the bound at 100 arms", "problem", *(policy.name for policy in policies))
    for name, model in PROBLEMS.items():
        runs = wcmdp.compare(model, policies, 100, steps=STEPS, replications=REPLICATIONS)
        row(name, *(f"{run.share:.1%}" for run in runs))

    sizes, sweep = [10, 30, 100], [wcmdp.problem("random", seed=seed) for seed in range(SEEDS)]
    header(f"LP-update's mean share over {SEEDS} seeds", "problem", *(f"{n} arms" for n in sizes))
    runs = wcmdp.compare(sweep, [wcmdp.LPUpdate()], sizes, steps=STEPS // 4, replications=4)
    shares = np.reshape([run.share for run in runs], (SEEDS, -1)).mean(axis=0)
    row("random", *(f"{share:.1%}" for share in shares))

    header(
        "Share of the exact optimum on rmab/yan", "arms", "horizon", "chosen", "default", "paper"
    )
    model = PROBLEMS["rmab/yan"]
    for arms in (5,) if QUICK else (10, 30):
        chosen = wcmdp.choose_horizon(model, arms, steps=STEPS, replications=REPLICATIONS).policy
        best = wcmdp.exact.optimum(model, arms).gain
        tried = chosen, wcmdp.LPUpdate(), wcmdp.LPUpdate(50, None)
        gains = (wcmdp.exact.evaluate(model, policy, arms).gain for policy in tried)
        row(arms, chosen.horizon, *(f"{gain / best:.2%}" for gain in gains))


if __name__ == "__main__":
    main()
