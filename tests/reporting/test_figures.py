import io
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, pairwise
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.backends.backend_agg import RendererAgg
from PIL import Image

from perr.reporting.figures import FIGURES, PLOTS, house_style, render_figure
from perr.reporting.plots.canvas import NothingToDrawError
from perr.reporting.plots.ratio_scale import RatioScale
from perr.reporting.view import build_view
from perr.result import Estimate
from tests.method.cohorts import patient, result_of
from tests.reporting.results import result_in

SVG = "{http://www.w3.org/2000/svg}"


def texts(svg):
    return [element.text for element in ElementTree.fromstring(svg).iter(f"{SVG}text")]


def drawn(state, name, mask_below=5):
    with house_style():
        return PLOTS[name](build_view(result_in(state), mask_below))


class LabelRecorder(RendererAgg):
    def __init__(self, figure):
        super().__init__(figure.bbox.width, figure.bbox.height, figure.dpi)
        self.labels = {}

    def draw_text(self, gc, x, y, s, prop, angle, ismath=False, mtext=None):
        if mtext is not None:
            self.labels[id(mtext)] = (s, mtext.get_window_extent(self))


OTHER_LAYOUTS = ["widest", "seconds", "small", "untestable", "high-users", "nobody-matched", "evaluation", "two-drugs"]


@pytest.mark.parametrize("state", ["example", *(pytest.param(each, marks=pytest.mark.slow) for each in OTHER_LAYOUTS)])
def test_no_label_is_clipped_or_covers_another(state):
    for name in FIGURES:
        try:
            figure = drawn(state, name)
        except NothingToDrawError:
            continue
        recorder = LabelRecorder(figure)
        with house_style():
            figure.draw(recorder)
        labels = list(recorder.labels.values())
        assert len(labels) > 3
        for text, box in labels:
            assert all(figure.bbox.contains(*corner) for corner in box.corners()), (name, text)
        for (text, box), (other_text, other) in combinations(labels, 2):
            assert not box.padded(-0.5).overlaps(other), (name, text, other_text)


@pytest.mark.parametrize("state", ["example", "degenerate", pytest.param("released", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", FIGURES)
def test_each_figure_is_an_image_with_a_text_alternative(state, name):
    image = Image.open(io.BytesIO(render_figure(result_in(state), name, "png")))
    assert image.format == "PNG"
    assert image.convert("L").getextrema()[0] < 128
    root = ElementTree.fromstring(render_figure(result_in(state), name, "svg"))
    assert root.tag == f"{SVG}svg"
    assert root.find(f"{SVG}title").text == image.info["Description"]


def test_a_figure_with_nothing_to_show_says_why():
    assert "no covariates" in " ".join(texts(render_figure(result_in("seconds"), "balance", "svg")))
    assert "No other design was tried" in " ".join(texts(render_figure(result_in("delayed"), "sensitivity", "svg")))
    assert "masked" in " ".join(texts(render_figure(result_in("degenerate"), "first-event", "svg")))
    with pytest.raises(ValueError, match="forest, edt"):
        render_figure(result_in("delayed"), "pie", "svg")


def test_labels_stay_text_and_reach_no_log(recwarn, caplog):
    result = result_in("widest")
    recwarn.clear()
    svg = render_figure(result, "balance", "svg")
    render_figure(result, "balance", "png")
    labels = [text for text in texts(svg) if text.startswith("<b>$x^2$")]
    assert len(labels) == 4
    assert all(
        any(part in label for label in labels) for part in (": </text>", ": _hidden", ": 性別", 'id="a" url(#a)')
    )
    assert not recwarn.list
    assert not caplog.records


@pytest.mark.slow
def test_threads_and_a_users_matplotlib_settings_change_nothing():
    jobs = [(result_in("example"), name, format) for name in ("edt", "balance") for format in ("svg", "png")]
    alone = [render_figure(*job) for job in jobs]
    with matplotlib.rc_context({"text.usetex": True, "font.size": 30}):
        with ThreadPoolExecutor(6) as pool:
            assert list(pool.map(lambda job: render_figure(*job), jobs * 3)) == alone * 3
        assert matplotlib.rcParams["font.size"] == 30


def test_the_forest_and_the_gaps_draw_the_result():
    result = result_in("example")
    (axes,) = drawn("example", "forest").axes
    (diamond,) = [line for line in axes.lines if line.get_marker() == "D"]
    assert diamond.get_xdata()[0] == pytest.approx(result.recommendation.estimate.log_hr)
    (axes,) = drawn("example", "edt").axes
    assert [bar.get_height() for bar in axes.containers[0]] == [gap.z for gap in result.edt.gaps]
    assert axes.patches[-1].get_x() == -result.edt.delta


def test_no_estimate_is_marked_as_the_main_one_where_neither_can_be_used():
    assert "D" not in [line.get_marker() for line in drawn("two-readings", "forest").axes[0].lines]


def test_the_outcomes_and_the_controls_are_drawn_where_they_lie():
    result = result_in("evaluation")
    main, (admissions, _, *controls, _) = result.recommendation.estimate, result.outcomes
    expected = [main, admissions.within_patient, admissions.amount.ratio, *(each.within_patient for each in controls)]
    assert marks(drawn("evaluation", "outcomes").axes[0], 0) == pytest.approx([each.log_hr for each in expected])
    _, dots, diamond = drawn("evaluation", "negative-controls").axes[0].lines
    assert dots.get_xydata().tolist() == [[each.log_hr, each.se] for each in result.calibration.controls]
    assert diamond.get_xydata().tolist() == [[main.log_hr, main.se]]


def marks(axes, side):
    return [line.get_data()[side][0] for line in axes.lines if line.get_marker() in ("o", "s", "D")]


def test_the_within_patient_figures_draw_the_result():
    result = result_in("example")
    ours = result.estimates.within_patient
    assert marks(drawn("example", "horizons").axes[0], 0) == pytest.approx([each.log_hr for each in ours.by_horizon])
    recency = [each.log_hr for each in ours.start_model.recency]
    assert marks(drawn("example", "start-model").axes[0], 1) == pytest.approx(recency)
    levels = [level for each in result.subgroups for level in each.levels]
    in_levels = [each.log_hr for level in levels for each in (level.within_patient, level.paper) if each.hr]
    assert marks(drawn("example", "subgroups").axes[0], 0) == pytest.approx(in_levels)
    washouts = drawn("example", "sensitivity").axes[0].lines[-1].get_ydata()
    assert washouts == pytest.approx([each.perr.log_hr for each in result.sensitivity.within_patient])


def assert_rates(lines, events, person_time, per):
    heights = [height for line in lines for height in line.get_ydata()[::2]]
    assert heights == pytest.approx([per * n / time for n, time in zip(events, person_time, strict=True)], rel=0.005)


def test_rates_are_drawn_with_their_weights_and_the_washout():
    ours = result_in("example").estimates.within_patient
    (axes,) = drawn("example", "around-start", 0).axes
    for lines, rates in (
        (axes.lines[0:4:2], ours.event_rates.treated),
        (axes.lines[1:4:2], ours.event_rates.comparators),
    ):
        assert_rates(lines, rates.events, rates.person_time, 365.25)
    assert (axes.patches[0].get_x(), axes.patches[0].get_width()) == (-ours.washout, ours.washout)
    starts = ours.start_rates
    assert_rates(drawn("example", "start-rates", 0).axes[0].lines, starts.starts, starts.person_time, 365.25)

    controls = result_in("weighted").curves.event_rates.control
    lines = drawn("weighted", "event-rates", 0).axes[0].lines[1:4:2]
    assert_rates(lines, controls.weighted_events, controls.weighted_person_time, 1)


@pytest.mark.parametrize("mask_below", [0, 5])
@pytest.mark.parametrize("state", ["example", "small", "weighted"])
def test_first_event_curves_are_the_product_limit_estimate(state, mask_below):
    table = result_in(state).curves.first_event.control.post
    assert (table.weighted_events is not None) == (state == "weighted")
    ended, left = table.weighted_events or table.events, table.weighted_censored or table.censored
    at_risk, survival, expected = sum(ended + left), 1.0, {0.0: 0.0}
    for time, events, censored in zip(table.time, ended, left, strict=True):
        survival *= 1 - events / at_risk
        at_risk -= events + censored
        expected[time] = 100 * (1 - survival)
    shown = dict(drawn(state, "first-event", mask_below).axes[1].lines[-1].get_xydata().tolist())
    assert len(shown) > 1
    assert shown == pytest.approx({time: expected[time] for time in shown}, rel=0.005)
    assert mask_below or shown.keys() == expected.keys()


@pytest.mark.parametrize("hr", [1e-30, 1e-4, 0.05, 0.3, 0.7, 1, 1.02, 1.6, 3, 15, 400, 1e9])
@pytest.mark.parametrize("fold", [1.01, 1.3, 3, 1e12])
def test_a_ratio_axis_has_readable_ticks_at_any_scale(hr, fold):
    scale = RatioScale([Estimate(hr=hr, ci_low=hr / fold, ci_high=hr * fold)])
    places, labels = scale.ticks()
    assert scale.low < math.log(hr) < scale.high
    assert "1" in labels
    assert len(labels) > 1
    assert all(after - before > (scale.high - scale.low) / 8 for before, after in pairwise(places))


@pytest.mark.slow
def test_drawing_leaves_numpys_warnings_as_they_were(tmp_path):
    stored = tmp_path / "result.json"
    stored.write_text(result_in("released").model_dump_json())
    script = (
        "import sys, numpy, perr; before = numpy.geterr(); "
        "perr.figure(perr.Result.model_validate_json(open(sys.argv[1]).read()), 'first-event').svg; "
        "assert 'lifelines' in sys.modules and numpy.geterr() == before"
    )
    subprocess.run([sys.executable, "-c", script, stored], check=True)


def test_a_single_pair_can_be_drawn_unmasked():
    result = result_of([patient(0, 100, 50, [10, 60]), patient(0, 100, None, [20, 70])])
    assert "Treated" in texts(render_figure(result, "first-event", "svg", mask_below=0))
    assert all(texts(render_figure(result, name, "svg", mask_below=0)) for name in FIGURES)
