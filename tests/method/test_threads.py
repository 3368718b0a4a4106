"""Sharing the work among threads changes nothing but its speed."""

import threading
import weakref

import numpy as np
import pytest

from perr.analysis import analyse
from perr.method.threads import begin_in_parallel, in_parallel, using_threads
from perr.method.within_patient import rows, start_model
from tests.method.hospital import hospital


@pytest.mark.parametrize("comparators", [None, 40])
def test_the_result_is_the_same_to_the_last_bit(monkeypatch, comparators):
    monkeypatch.setattr(rows, "_ROWS_IN_A_PART", 2_000)
    cohort, design = hospital("palliative", patients=1200)
    options = design.within_patient.model_copy(update={"comparators": comparators})
    matching = design.matching.model_copy(update={"exact": []})
    design = design.model_copy(update={"placebo_draws": 5, "within_patient": options, "matching": matching})
    alone, *shared = (analyse(cohort, design, threads=threads).result for threads in (1, 2, 5))
    assert alone.estimates.within_patient.perr.se
    assert shared == [alone, alone]


def test_beginning_with_a_sample_of_the_rows_ends_at_the_same_fit(monkeypatch):
    cohort, design = hospital("triggered", patients=1500)
    design = design.model_copy(update={"placebo_draws": 0})
    found = []
    for many_rows in (0, 10**9):
        monkeypatch.setattr(start_model, "_MANY_ROWS", many_rows)
        ours = analyse(cohort, design).result.estimates.within_patient
        found.append([ours.perr.hr, ours.perr.se, ours.if_change_lasts.hr, ours.start_model.frequency.hr])
    assert found[0] == pytest.approx(found[1], rel=1e-8)


def test_threads_really_share_the_items_and_may_nest():
    meeting = threading.Barrier(3, timeout=30)

    def outer(item):
        meeting.wait()
        return sum(in_parallel(lambda each: each * item, range(4)))

    with using_threads(3):
        assert in_parallel(outer, range(3)) == [0, 6, 12]


def test_an_error_on_another_thread_reaches_the_caller():
    began = threading.Event()

    def fail(_):
        began.set()
        raise ValueError

    with using_threads(2):
        finish = begin_in_parallel(fail, [0])
        assert began.wait(30)
        with pytest.raises(ValueError):  # noqa: PT011
            finish(lambda _: None)


def test_finished_work_is_let_go_while_the_other_threads_are_busy():
    release, data = threading.Event(), np.arange(3)
    held = weakref.ref(data)
    with using_threads(2):
        busy = begin_in_parallel(lambda _: release.wait(30), [0])
        assert in_parallel(data.item, range(3)) == [0, 1, 2]
        del data
        is_let_go = held() is None
        release.set()
        busy(lambda _: None)
    assert is_let_go


def test_stopping_an_analysis_leaves_no_thread_behind():
    def stop(stage, _):
        if stage == "diagnostics":
            raise InterruptedError

    with pytest.raises(InterruptedError):
        analyse(*hospital("plain", patients=600), stop, threads=3)
    assert not [each for each in threading.enumerate() if each.name.startswith("perr_")]
