"""Capacities without feedback: the records, known values, random channels, and what feedback gains.

    python benchmarks/no_feedback.py records [trapdoor ...] [--jobs 1] [--keep FOLDER]
    python benchmarks/no_feedback.py gaps [trapdoor ...] [--to-target]
    python benchmarks/no_feedback.py nearby | known | random | compare

`gaps` takes the default time and `nearby` a minute. The other runs stop at a tolerance, so their
intervals do not depend on the machine if time suffices. With --cpu-clock a run has one core and
counts its time in CPU seconds, which suits a busy machine.
benchmarks/hidden_states.py has hidden states and budgets.
"""

import argparse
import json
import math
import shutil
import statistics
import tempfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from common import print_header, print_row, run_fsc

from fsc_gym.channels import Channel
from fsc_gym.errors import InputError

# The record's two ends (docs/guides/no-feedback.md credits them), and the gap at which to stop.
RECORDS = {
    "trapdoor": (0.574931967, 0.574968286, 1.5e-5),
    "dicode-erasure erasure=0.1": (0.981860591, 0.981972390, 4e-6),
    "dicode-erasure erasure=0.5": (0.674964343, 0.674967448, 1.5e-6),
    "dicode-erasure erasure=0.9": (0.154111329, 0.154112900, 1.4e-6),
    "rll-bec erasure=0.1": (0.638148761710, 0.638148761711, 1e-11),
    "rll-bec erasure=0.5": (0.393198477, 0.393198485, 1e-10),
    "rll-bec erasure=0.9": (0.092309158, 0.092312132, 4e-7),
    "rll-bsc flip=0.01": (0.646281283871, 0.646281283872, 1e-11),
    "rll-bsc flip=0.05": (0.519684268661, 0.519684268668, 1e-11),
    "rll-bsc flip=0.3": (0.105271167, 0.105272889, 1e-7),
}
TARGETS = {"trapdoor": 2e-5, "ising": 8e-5, "ising k=3": 5e-4}
NEARBY = "trapdoor p=0.3", "trapdoor p=0.7", "ising p=0.3", "ising p=0.7", "ising k=4"
# With 2 to 7 zeros between ones, 2^C is the largest root of λ^8 − λ^5 − ... − λ − 1.
KNOWN = {
    "post b=0.5": (math.log2(5 / 4), 1e-5),
    "bsc flip=0.1": (1 + 0.1 * math.log2(0.1) + 0.9 * math.log2(0.9), 1e-5),
    "rll-bec erasure=0 min_zeros=2 max_zeros=7": (
        math.log2(max(np.roots([1, 0, 0, -1, -1, -1, -1, -1, -1]).real)),
        1e-9,
    ),
}
GAINS = {"trapdoor": 1e-3, "ising": 2e-3, "rll-bsc flip=0.05": 1e-6}


def solve(words: list[Any], tol: float, seconds: float, options: argparse.Namespace) -> Any:
    flags = "--tol", tol, "--time", options.time or seconds, "--no-report"
    jobs = 1 if options.cpu_clock else options.jobs
    return run_fsc("solve", *words, *flags, "--jobs", jobs, cpu_clock=options.cpu_clock)


def chosen(names: Iterable[str], options: argparse.Namespace) -> list[str]:
    return [name for name in names if name.startswith(tuple(options.only) or "")]


def measured(run: dict[str, Any]) -> list[str]:
    seconds = f"{run['cpu_seconds']:.0f} ({run['wall_seconds']:.0f})"
    return [run["lower_text"], run["upper_text"], f"{run['gap']:.1e}", seconds]


def overlaps(run: dict[str, Any], lower: float, upper: float) -> str:
    return "yes" if max(run["lower"], lower) <= min(run["upper"], upper) else "NO"


def records(options: argparse.Namespace) -> None:
    titles = "Channel", "Lower", "Upper", "Gap", "CPU (wall) s", "Record's gap", "Overlaps"
    print_header(*titles, "GB", "Verify CPU s", "MB")
    for name in chosen(RECORDS, options):
        lower, upper, tol = RECORDS[name]
        with tempfile.TemporaryDirectory() as folder:
            run = solve([*name.split(), "--no-feedback", "--out", folder], tol, 1200, options)
            path = Path(run["certificate"])
            checked = run_fsc("verify", path)["cpu_seconds"]
            cost = f"{run['peak_gb']:.1f}", f"{checked:.0f}", f"{path.stat().st_size / 1e6:.2f}"
            if options.keep:
                shutil.copy(path, options.keep / f"{name.replace(' ', '-').replace('=', '')}.json")
        print_row(
            [name, *measured(run), f"{upper - lower:.1e}", overlaps(run, lower, upper), *cost]
        )


def gaps(options: argparse.Namespace) -> None:
    print_header("Channel", "Lower", "Upper", "Gap", "CPU (wall) s", "Target", "GB", "Verify CPU s")
    for name in chosen(TARGETS, options):
        tol = TARGETS[name] if options.to_target else 1e-6
        with tempfile.TemporaryDirectory() as folder:
            run = solve([*name.split(), "--no-feedback", "--out", folder], tol, 120, options)
            checked = run_fsc("verify", folder)["cpu_seconds"]
        print_row([name, *measured(run), TARGETS[name], f"{run['peak_gb']:.1f}", f"{checked:.0f}"])


def nearby(options: argparse.Namespace) -> None:
    print_header("Channel", "Lower", "Upper", "Gap", "CPU (wall) s")
    found = []
    for name in chosen(NEARBY, options):
        found.append(solve([*name.split(), "--no-feedback"], 1e-9, 60, options))
        print_row([name, *measured(found[-1])])
    print(f"\nGeometric mean {statistics.geometric_mean(run['gap'] for run in found):.1e}.")


def known(options: argparse.Namespace) -> None:
    print_header("Channel", "Lower", "Upper", "Gap", "CPU (wall) s", "Contains the value")
    for name, (value, tol) in KNOWN.items():
        run = solve([*name.split(), "--no-feedback"], tol, 300, options)
        print_row([name, *measured(run), overlaps(run, value, value)])


def random_channel(seed: int) -> Channel:
    """Binary inputs, 2 to 4 states and outputs; the law uniform on its simplex, next states too."""
    draw = np.random.default_rng(seed)
    n_states, n_outputs = 2 + seed % 3, int(draw.integers(2, 5))
    while True:
        law = draw.dirichlet(np.ones(n_outputs), size=(n_states, 2))
        try:
            return Channel.from_arrays(law, draw.integers(n_states, size=law.shape))
        except InputError:  # not strongly connected
            continue


def random(options: argparse.Namespace) -> None:
    print_header("Seed, sizes", "Lower", "Upper", "Gap", "CPU (wall) s", "Upper with feedback")
    widths, above = [], 0
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(20):
            channel, path = random_channel(seed), Path(scratch, f"{seed}.json")
            path.write_text(json.dumps(channel.to_dict()))
            run = solve([path, "--no-feedback"], options.tol, 60, options)
            helped = solve([path, "--agent", "none"], 1e-3, 60, options)["upper"]
            widths.append(run["gap"])
            above += run["lower"] > helped
            print_row([f"{seed}, {channel.sizes}", *measured(run), helped])
    print(f"\nMedian gap {statistics.median(widths):.1e}, worst {max(widths):.1e}.")
    print(f"Lower bounds above the upper bound with feedback: {above}.")


def compare(options: argparse.Namespace) -> None:
    print_header("Channel", "Least gain", "Most gain", "CPU (wall) s")
    for name, tol in GAINS.items():
        run = run_fsc("compare", *name.split(), "--tol", tol, "--jobs", options.jobs, "--no-report")
        seconds = f"{run['cpu_seconds']:.0f} ({run['wall_seconds']:.0f})"
        print_row([name, run["gain"]["lower"], run["gain"]["upper"], seconds])


def main() -> None:
    parts = {part.__name__: part for part in (records, gaps, nearby, known, random, compare)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=parts)
    parser.add_argument("only", nargs="*", help="the first letters of the channels to run")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--time", type=float, help="seconds for each run, if not the part's own")
    parser.add_argument("--tol", type=float, default=1e-6, help="for the random channels")
    parser.add_argument("--cpu-clock", action="store_true")
    parser.add_argument("--to-target", action="store_true", help="in `gaps`, stop at the target")
    parser.add_argument("--keep", type=Path, help="a folder for the records' certificates")
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()
