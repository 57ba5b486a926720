from dataclasses import replace

import numpy as np
import polars
import pytest

import dptost

CD4 = dptost.Mean(bounds=(100, 1500), scale="log")


def compared(measure=CD4, *, shift=0.0, patients=500, margin=1.1):
    values = np.exp(5.87 + 0.35 * np.random.default_rng(0).standard_normal(patients))
    a, b = (dptost.release(values * np.exp(moved), measure, epsilon=10_000) for moved in (shift, 0))
    return dptost.tost(a, b, margin=margin, rng=0)


def test_the_repr_gives_the_verdict_and_its_figures():
    result = compared()
    lines = [" ".join(line.split()) for line in repr(result).splitlines()]
    assert lines[:6] == [
        "TostResult",
        "Verdict equivalent",
        f"Ratio {result.estimate:.3f}",
        f"90% interval {result.interval.low:.3f} to {result.interval.high:.3f}",
        "Margin 0.909 to 1.1",
        "p-value <0.001 (α = 0.05)",
    ]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"shift": 0.1}, "equivalence not shown"),
        ({"shift": 0.2}, "outside the margin"),
        ({"shift": -0.1, "margin": (0.9, np.inf)}, "non-inferiority not shown"),
        ({"shift": 0, "margin": (0.9, np.inf)}, "non-inferior"),
        ({"shift": 0.2, "margin": (0.9, np.inf)}, "superior"),
        ({"patients": 0}, "verdict withheld"),
        ({"measure": dptost.Mean(bounds=(100, 420), scale="log"), "shift": 0.1}, "Normal estimand"),
    ],
)
def test_both_views_tell_each_kind_of_verdict_and_every_warning(keys, words):
    result = compared(**keys)
    assert words in repr(result)
    assert words in result._repr_html_()
    assert all(warning in repr(result) for warning in result.warnings)
    assert "nan" not in repr(result)


def test_the_notebook_view_escapes_text():
    assert "<script>" not in replace(compared(), warnings=("<script>",))._repr_html_()


def test_results_stack_into_a_table():
    results = [compared(), compared(shift=0.2), compared(patients=0)]
    table = polars.DataFrame([result.to_dict() for result in results])
    assert table["equivalent"].to_list() == [True, False, False]
    assert table["interval_high"][1] == results[1].interval.high
    assert table["withheld"].is_null().to_list() == [True, True, False]


def test_the_plot_draws_the_interval_on_a_log_axis_and_can_be_saved(tmp_path):
    result = compared()
    figure = result.plot(tmp_path / "cd4.svg", name="A vs B")
    (axes,) = figure.axes
    assert axes.get_xscale() == "log"
    assert list(result.interval) in [list(line.get_xdata()) for line in axes.lines]
    assert ">A vs B<" in (tmp_path / "cd4.svg").read_text(encoding="utf-8")


def test_a_withheld_result_plots_its_reason_in_a_notebook():
    figure = compared(patients=0).plot()
    assert any("No verdict" in text.get_text() for text in figure.texts)
    assert figure._repr_png_().startswith(b"\x89PNG")
