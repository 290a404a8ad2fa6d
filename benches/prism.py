"""Paths a second on PRISM models, the time to compile them, and the cost of rare events.

PRISM itself runs beside oddsmill if `prism` is on the PATH. Otherwise its recorded speeds stand in.
Give `--seeds N` to count how often the rare cases' intervals cover.
"""

import argparse
import json
import shutil
import statistics
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from harness import Cost, binary, measure, reference, row

Case = Mapping[str, Any]

# Paths a second of PRISM 4.10.1's simulator, on one thread, with its start-up subtracted.
RECORDED = {
    "crowds-5-10-positive": 15_500,
    "brp-64-2-p1": 2_450,
    "nand-20-2-reliable": 4_460,
    "leader-5-4-rounds": 9_150,
    "tandem-5-network": 17_200,
    "polling-5-s1-before-s2": 1_820,
    "embedded-2-failure": 840,
    "kanban-2-throughput": 18_000,
}
# Each case runs as many paths as PRISM would in this many seconds.
PEER_SECONDS = 600
# Formulas on the tandem queue that follow most paths to about the same time, 10.
MONITORS = {
    "one operator": "G<=10 sc+sm<10",
    "two operators": "(G<=10 sc+sm<10) | (F<=5 sm=5)",
    "nested": "G<=10 (sm>0 => (F<=4 sm=0))",
    "nested, with no automaton": "G<=10 (sm>0 => (F[2,5] sm=0))",
}


def constants(case: Case) -> str:
    return ",".join(f"{name}={json.dumps(value)}" for name, value in case["constants"].items())


def check(case: Case, *flags: str) -> Cost:
    model = reference() / "prism" / case["model"]
    given = ["--const", constants(case)] if case["constants"] else []
    return measure([binary(), "check", model, case["property"], "--json", *given, *flags])


def peer_speed(case: Case) -> float:
    recorded = RECORDED[case["id"]]
    if shutil.which("prism") is None:
        return recorded
    model = reference() / "prism" / case["model"]
    given = ["-const", constants(case)] if case["constants"] else []
    command = ["prism", str(model), "-pf", case["property"], *given, "-sim", "-simsamples"]
    few, many = (measure([*command, str(n * recorded)]).cpu for n in (1, 6))
    return 5 * recorded / (many - few)


def side_by_side(case: Case, paths: int) -> float:
    """The time that two separate processes take over half of the paths each."""
    flags = ["--trials", str(paths // 2), "--jobs", "1"]
    with ThreadPoolExecutor(2) as pool:
        return max(cost.wall for cost in pool.map(lambda _: check(case, *flags), range(2)))


def gains(case: Case, paths: int) -> tuple[float, float]:
    """How much faster than one slot two slots are, and two processes."""
    one, two = (check(case, "--trials", str(paths), "--jobs", jobs).wall for jobs in "12")
    return one / two, one / side_by_side(case, paths)


def scaling(cases: list[Case]) -> None:
    slots, processes = [], []
    for case in cases:
        rounds = [gains(case, PEER_SECONDS * RECORDED[case["id"]]) for _ in range(3)]
        slots.append(statistics.median(gain for gain, _ in rounds))
        processes.append(statistics.median(gain for _, gain in rounds))
        row(case["id"], f"{slots[-1]:.2f}x", f"{processes[-1]:.2f}x", "1.8x", slots[-1] >= 1.8)
    ours, ceiling = map(statistics.geometric_mean, (slots, processes))
    work = "two slots against one, by wall time"
    row(work, f"{ours:.2f}x", f"two processes: {ceiling:.2f}x", "1.8x", ours >= 1.8)


def speeds(cases: list[Case]) -> None:
    ratios, starts = [], []
    for case in cases:
        paths = PEER_SECONDS * RECORDED[case["id"]]
        ours = paths / check(case, "--trials", str(paths), "--jobs", "1").cpu
        peer = peer_speed(case)
        ratios.append(ours / peer)
        starts.append(check(case, "--trials", "1", "--jobs", "1").cpu)
        ratio = f"{ours:,.0f}/s ({ours / peer:.0f}x)"
        row(case["id"], ratio, f"{peer:,.0f}/s", "30x", ours >= 30 * peer)
    mean, slowest = statistics.geometric_mean(ratios), max(starts)
    row("geometric mean", f"{mean:.0f}x", "", "75x", mean >= 75)
    row("read, compile and one path, at worst", f"{slowest:.3f} s", "", "0.2 s", slowest < 0.2)


def monitors(tandem: Case) -> None:
    paths = 300_000
    for kind, formula in MONITORS.items():
        case = {**tandem, "property": f"P=? [ {formula} ]"}
        cost = check(case, "--trials", str(paths), "--jobs", "1")
        print(f"| {kind}: `{formula}` | {paths / cost.cpu:,.0f}/s | | | |", flush=True)


def rare(case: Case, seeds: int) -> None:
    costs = [check(case, "--rare", "--seed", str(seed)) for seed in range(seeds)]
    entries = [json.loads(cost.stdout)["stages"]["split"] for cost in costs]
    exact, slowest = case["exact"], max(cost.cpu for cost in costs)
    # Plain trials need about (1.96 / 0.1)^2 hits for the same interval.
    plain = f"{384 / exact:.1e} plain paths"
    row(f"{case['id']}, within 10%", f"{slowest:.2f} s", plain, "10 s", slowest <= 10)
    if seeds > 1:
        covered = sum(low <= exact <= high for low, high in (e["interval"] for e in entries))
        shares = [entry["estimate"] / exact for entry in entries]
        error = statistics.stdev(shares) / seeds**0.5
        found = f"{covered} of {seeds} cover; mean {statistics.mean(shares):.4f} ± {error:.4f}"
        row(f"{case['id']}, over seeds", found, "", "90%", covered >= 0.9 * seeds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", choices=["speed", "slots", "monitors", "rare"])
    options = parser.parse_args()
    cases: list[Case] = json.loads((reference() / "prism/cases.json").read_text())
    timed = {case["id"]: case for case in cases if case["id"] in RECORDED}
    if options.only in (None, "speed"):
        speeds(list(timed.values()))
    if options.only in (None, "slots"):
        scaling(list(timed.values()))
    if options.only in (None, "monitors"):
        monitors(timed["tandem-5-network"])
    if options.only in (None, "rare"):
        for case in cases:
            if case["rare"]:
                rare(case, options.seeds)


if __name__ == "__main__":
    main()
