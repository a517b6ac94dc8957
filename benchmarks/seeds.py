"""The default search on `chen-xu`: the command's time from a cold start, and the cost for ten seeds.

Run: python benchmarks/seeds.py
"""

import warnings

from measure import cold, heading, machine, row

import sv_jax as sv


def main() -> None:
    print(machine())
    seconds, _ = cold("-m", "sv_jax", "optimize", "chen-xu")
    print(f"sv-jax optimize chen-xu takes {seconds:.1f} s with an empty compilation cache.")
    sv.configure()
    warnings.simplefilter("ignore", sv.ModelWarning)
    heading("seed", "verified cost", "gradients")
    for seed in range(10):
        design = sv.load_case("chen-xu").optimize(seed=seed)
        row(seed, f"{design.verified_cost:.4e}", design.evaluations)


if __name__ == "__main__":
    main()
