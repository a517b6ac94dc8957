"""`sv-jax optimize chen-xu` for ten seeds, each a new process with an empty compilation cache.

Run: python benchmarks/seeds.py
"""

import json

from measure import cold, heading, machine, row


def main() -> None:
    print(machine())
    heading("seed", "verified cost", "seconds")
    for seed in range(10):
        seconds, printed = cold("-m", "sv_jax", "optimize", "chen-xu", "--seed", seed, "--json")
        row(seed, f"{json.loads(printed)['verified_cost']:.4e}", f"{seconds:.1f}")


if __name__ == "__main__":
    main()
