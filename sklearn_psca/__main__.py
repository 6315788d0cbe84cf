"""Compile the kernels ahead of time: ``python -m sklearn_psca``."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, as_completed

from tqdm import tqdm

from sklearn_psca._kernels.processors import LEVELS
from sklearn_psca._kernels.threads import resolve_n_jobs
from sklearn_psca._precompile import JOBS, run_job


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m sklearn_psca",
        description="Compile the kernels into the cache, so that no fit has to.",
    )
    parser.add_argument(
        "--n-jobs", type=int, default=-1, help="processes; by default one for each core"
    )
    # A wheel's build starts with an empty cache, and asks for this.
    parser.add_argument("--all-levels", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    levels = list(LEVELS) if options.all_levels else []
    n_processes = min(resolve_n_jobs(options.n_jobs), len(JOBS))
    with ProcessPoolExecutor(n_processes, multiprocessing.get_context("spawn")) as pool:
        pending = [pool.submit(run_job, index, levels) for index in range(len(JOBS))]
        for done in tqdm(as_completed(pending), "Compiling", len(pending), unit="job"):
            done.result()


if __name__ == "__main__":
    main()
