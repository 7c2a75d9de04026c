import signal
import subprocess
import sys
import threading
from concurrent.futures import CancelledError

import pytest

from jaxgrp.numerics.pool import cores, in_parallel, stop_if_abandoned


def test_nested_work_keeps_its_order_and_to_one_pool():
    threads = set()

    def product(factors):
        threads.add(threading.get_ident())
        if len(factors) == 3:
            return factors
        return list(in_parallel(product, [(*factors, n) for n in range(5)]))

    assert product(()) == [[[(a, b, c) for c in range(5)] for b in range(5)] for a in range(5)]
    assert len(threads) <= cores() + 1


def test_an_error_in_nested_work_is_raised_in_its_turn():
    def inverses(_):
        found = []
        with pytest.raises(ZeroDivisionError):
            found.extend(in_parallel(lambda n: 1 / n, [1, 2, 0, 4]))
        return found

    assert list(in_parallel(inverses, range(8))) == [[1, 0.5]] * 8


def test_abandoned_work_is_not_waited_for_and_stops_at_its_next_call():
    begun, given_up, stopped = (threading.Event() for _ in range(3))

    def work(slow):
        if slow:
            begun.set()
            given_up.wait(60)
            try:
                stop_if_abandoned()
            except CancelledError:
                stopped.set()

    results = in_parallel(work, [False, True])
    next(results)
    assert begun.wait(60)
    results.close()
    assert not stopped.is_set()
    given_up.set()
    assert stopped.wait(60)


@pytest.mark.skipif(sys.platform == "win32", reason="it sends a POSIX signal")
def test_ctrl_c_ends_a_long_command_that_shows_progress(tmp_path):
    values = ("--set", "scale=1", "--set", "shape=1", "--set", "repair=0", "--horizon", "20000")
    line = [sys.executable, "-m", "jaxgrp", "simulate", *values, "--paths", "100000000"]
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background shell has it ignored.
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, cwd=tmp_path) as process:
        signal.signal(signal.SIGINT, inherited)
        try:
            assert "Simulating" in process.stderr.readline()
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 130 and "Traceback" not in process.stderr.read()
        finally:
            process.kill()
