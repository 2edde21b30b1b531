"""Run the paper's experiments: `python -m benchmarks.paper`. An interrupted run resumes where it stopped."""

from __future__ import annotations

import importlib
import json
import signal
import time
from pathlib import Path
from typing import Any

import click
import joblib
import numpy as np
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import pylina
from benchmarks import contenders
from benchmarks.designs import OPTIMISERS, SLOW_PEERS, Setting, experiments

_MULTI_DOMAIN_OPTIMISERS = ("MD-LiNA (qpm)", "MD*")
_TRIALS_WITH_ESTIMATES = 20


class OutOfTime(BaseException):
    """Not an Exception, so that a peer's own error handling cannot swallow it."""


def key(setting: Setting, contender: str) -> str:
    takes_options = contender in (*OPTIMISERS, *_MULTI_DOMAIN_OPTIMISERS)
    return json.dumps([contender, setting.data, setting.options if takes_options else {}], sort_keys=True)


def trial(setting: Setting, contender: str, seed: int, time_limit: int) -> dict[str, Any]:
    def give_up(*_: object) -> None:
        raise OutOfTime

    truth = pylina.simulate(seed=seed, **setting.data)
    record: dict[str, Any] = {"key": key(setting, contender), "seed": seed}
    importlib.import_module(contenders.CONTENDERS[contender][1])  # outside the clock
    np.random.seed(seed)  # lingam draws from the global generator
    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, time_limit)  # processor time, which other load does not change
    start = time.process_time()
    try:
        with threadpool_limits(1):
            estimated = contenders.run(contender, truth, setting.options)
    except OutOfTime:
        return {**record, "failure": "timed out"}
    except Exception as error:
        return {**record, "failure": type(error).__name__}
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    record |= {"seconds": time.process_time() - start, **contenders.accuracy(estimated, truth.adjacency)}
    if set(setting.data) <= {"factors"} and seed < _TRIALS_WITH_ESTIMATES:
        record |= {"true": truth.adjacency.to_numpy().round(3).tolist(), "found": np.round(estimated * 1.0, 3).tolist()}
    return record


def finished(log: Path) -> list[dict[str, Any]]:
    """The logged trials, without a last line that an interruption cut short."""
    text = log.read_text() if log.exists() else ""
    whole = text[: text.rfind("\n") + 1]
    if whole != text:
        log.write_text(whole)
    return [json.loads(line) for line in whole.splitlines()]


@click.command(help=__doc__)
@click.option("--out", type=click.Path(path_type=Path), default=Path("build/paper"), show_default=True)
@click.option("--trials", default=100, show_default=True, help="For the fast methods.")
@click.option("--optimiser-trials", default=20, show_default=True, help="For qpm and alm; half as many with domains.")
@click.option("--peer-trials", default=10, show_default=True, help="For lingam.LiNA, lingam.MDLiNA and GIN.")
@click.option("--time-limit", default=60, show_default=True, help="Processor seconds per trial.")
@click.option("--slow-peers-everywhere", is_flag=True, help="Run the slow peers in every setting. It takes hours.")
@click.option("--jobs", default=-1, show_default=True)
@click.option("--quick", is_flag=True, help="One trial of each experiment's first setting, without the slow peers.")
def main(
    out: Path,
    trials: int,
    optimiser_trials: int,
    peer_trials: int,
    time_limit: int,
    slow_peers_everywhere: bool,
    jobs: int,
    quick: bool,
) -> None:
    from benchmarks import paper_report

    designs = {
        name: settings[:1] if quick else settings for name, settings in experiments(slow_peers_everywhere).items()
    }

    def count(contender: str) -> int:
        if contender in (*SLOW_PEERS, "lingam.MDLiNA"):
            return 0 if quick else peer_trials
        if contender in _MULTI_DOMAIN_OPTIMISERS:
            return 1 if quick else optimiser_trials // 2
        return 1 if quick else optimiser_trials if contender in OPTIMISERS else trials

    cells = {key(s, c): (s, c) for settings in designs.values() for s in settings for c in s.contenders}
    if absent := sorted({c for _, c in cells.values() if not contenders.is_installed(c)}):
        click.echo(f"Not installed, and left out: {'; '.join(absent)}. They come with the 'benchmarks' extra.")
    out.mkdir(parents=True, exist_ok=True)
    log = out / "trials.jsonl"
    done = {(record["key"], record["seed"]) for record in finished(log)}
    tasks = [
        (s, c, seed)
        for k, (s, c) in cells.items()
        if c not in absent
        for seed in range(count(c))
        if (k, seed) not in done
    ]
    tasks.sort(key=lambda task: task[2] / count(task[1]))  # so that a partial run covers every setting
    results = joblib.Parallel(jobs, return_as="generator_unordered")(
        joblib.delayed(trial)(*task, time_limit) for task in tasks
    )
    with log.open("a", buffering=1) as stream:
        for record in tqdm(results, total=len(tasks), disable=None):
            stream.write(json.dumps(record) + "\n")

    by_key: dict[str, list[dict[str, Any]]] = {}
    for record in finished(log):
        by_key.setdefault(record["key"], []).append(record)
    paper_report.write(out, designs, lambda setting, contender: by_key.get(key(setting, contender), []))
    click.echo(f"Ran {len(tasks)} trials. The tables and figures are in {out}.")


if __name__ == "__main__":
    main()
