"""How closely the two solvers must agree."""

AGREEMENT = 0.02


def disagreement(cost: float, verified: float, floor: float) -> list[str]:
    """A warning if two costs differ by more than 2%. Differences below `floor` are round-off."""
    if abs(cost - verified) <= max(AGREEMENT * abs(verified), floor):
        return []
    return [
        f"The cost, {cost:.4g}, differs from the characteristics solver's, {verified:.4g}, by more than "
        f"{AGREEMENT:.0%}. Trust the verified cost. More cells bring them closer, unless friction that "
        "follows the flow is the cause."
    ]
