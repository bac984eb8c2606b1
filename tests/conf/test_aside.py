import os
import sys
import time

import pytest

from conf.execution.worker import in_worker, side_by_side

forks = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="nothing runs aside here"
)


def test_results_keep_their_order():
    assert side_by_side([lambda k=k: k * k for k in range(5)]) == [0, 1, 4, 9, 16]


def test_an_error_is_raised_where_the_result_is_asked_for():
    with in_worker(lambda: 1 / 0) as result, pytest.raises(ZeroDivisionError):
        result()


@forks
def test_work_is_done_elsewhere_and_done_again_here_if_that_process_dies():
    here = os.getpid()
    with (
        in_worker(os.getpid) as other,
        in_worker(lambda: os.getpid() == here or os._exit(1)) as dying,
    ):
        assert (other() != here, dying()) == (True, True)


@forks
def test_work_that_nobody_waits_for_is_ended(tmp_path):
    def endless():
        (tmp_path / str(os.getpid())).touch()
        time.sleep(3600)

    with in_worker(endless):
        while not (started := list(tmp_path.iterdir())):
            time.sleep(0.01)
    with pytest.raises(ProcessLookupError):
        os.kill(int(started[0].name), 0)
