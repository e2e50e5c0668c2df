"""Lets several tests go on from one flight, which cannot be copied in any other way."""

import functools
import gc
import multiprocessing
import traceback

import pytest


def in_a_copy(test):
    """Runs the test in a fork of this process, so that it may change a fixture that others share."""

    @functools.wraps(test)
    def forked(**fixtures):
        context = multiprocessing.get_context("fork")
        ours, theirs = context.Pipe(duplex=False)

        def run():
            gc.freeze()  # or the collector would touch, and so copy, all of the memory
            try:
                test(**fixtures)
                theirs.send(None)
            except BaseException:
                theirs.send(traceback.format_exc())

        copy = context.Process(target=run)
        copy.start()
        theirs.close()
        failure = ours.recv()  # a copy that dies raises EOFError
        copy.join()
        if failure:
            pytest.fail(failure, pytrace=False)

    return forked
