"""A test runner may have threads, so whatever must fork runs in a process of its own."""

import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from conf.execution.worker import in_worker, side_by_side, warm_worker

forks = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="there is no worker here"
)


def printed_by(script, *arguments):
    start = (
        "import os, sys, threading, time\nfrom conf.execution.worker import *\nhere = os.getpid()\n"
    )
    line = [sys.executable, "-W", "error", "-c", start + textwrap.dedent(script), *arguments]
    return subprocess.check_output(line, cwd=Path(__file__).parents[2], text=True).split()


def test_results_keep_their_order():
    assert side_by_side([lambda k=k: k * k for k in range(5)]) == [0, 1, 4, 9, 16]


def test_an_error_is_raised_where_the_result_is_asked_for():
    with in_worker(lambda: 1 / 0) as result, pytest.raises(ZeroDivisionError):
        result()
    with warm_worker(lambda: 1 / 0) as submit:
        assert submit(dict)() == {}


@forks
def test_work_is_done_elsewhere_and_done_again_here_if_that_process_dies():
    script = """
    dies = lambda: os.getpid() == here or os._exit(1)
    with in_worker(os.getpid) as other, in_worker(dies) as dying:
        print(other() != here, dying(), side_by_side([os.getpid] * 3).count(here))
    """
    assert printed_by(script) == ["True", "True", "2"]


@forks
def test_nothing_forks_beside_a_thread_and_a_stage_starts_none():
    script = """
    from conf.display.progress import console, stage
    console._force_terminal, console.quiet = True, True
    with stage("Work") as running, in_worker(os.getpid) as other:
        running.report("under way")
        print(other() != here, threading.active_count(), file=sys.__stdout__)
    threading.Thread(target=time.sleep, args=(60,), daemon=True).start()
    with in_worker(os.getpid) as other, warm_worker(int) as submit:
        print(other() != here, submit(os.getpid)() != here)
    """
    assert printed_by(script) == ["True", "1", "False", "False"]


@forks
def test_a_warm_worker_takes_one_piece_of_work_and_the_time_limit():
    script = """
    from conf.execution.deadline import expired
    with warm_worker(int) as submit:
        print(submit(os.getpid)() != here, submit(os.getpid)() != here)
    with warm_worker(int) as submit:
        with time_limit(1e-9):
            late = submit(expired)
        print(late())
    """
    assert printed_by(script) == ["True", "False", "True"]


@forks
def test_work_that_nobody_waits_for_is_ended(tmp_path):
    script = """
    def endless():
        os.mkdir(f"{sys.argv[1]}/{os.getpid()}")
        time.sleep(3600)
    with in_worker(endless):
        while not (started := os.listdir(sys.argv[1])):
            time.sleep(0.01)
    print(os.path.exists(f"/proc/{started[0]}"))
    """
    assert printed_by(script, tmp_path) == ["False"]


@forks
@pytest.mark.slow
def test_the_ladder_is_trained_by_the_worker_and_every_fork_is_of_one_thread(tmp_path):
    script = """
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    from conf.display.progress import console
    from training.__main__ import main
    console.quiet = True
    os.register_at_fork(before=lambda: print(len(os.listdir("/proc/self/task")), flush=True))
    passed = main(["converter=buck_stm32", "law_only=true", f"out={sys.argv[1]}"])
    print(passed, "torch" in sys.modules)
    """
    *threads, passed, has_torch = printed_by(script, tmp_path)
    assert (set(threads), passed, has_torch) == ({"1"}, "True", "False")
