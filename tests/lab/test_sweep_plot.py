import dataclasses

from lsmkv.lab.charts.sweep_plot import FLUSHES, draw_sweep
from lsmkv.lab.sweep.results import Result


def result(k, seed, **changes):
    """Every figure that is drawn differs from the others."""
    unused = dict.fromkeys(field.name for field in dataclasses.fields(Result))
    figures = {
        "policy": "auto",
        "varied": {"k": k},
        "seed": seed,
        "k": k,
        "flushes": 100 * k,
        "predicted_write_amplification": 10 * k + seed,
        "write_amplification": 20 * k + seed,
        "optimum_write_amplification": 5 * k + seed,
        "predicted_probes_per_read": k + seed,
        "probes_per_read": 2 * k + seed,
    }
    return Result(**unused | figures | changes)


def drawn(axes, linestyle):
    lines = [line for line in axes.lines if line.get_linestyle() == linestyle]
    return [line.get_xydata().tolist() for line in lines if line.get_marker() in ("o", "", "None")]


def test_lines_are_predictions_and_marks_are_measurements_with_their_range():
    results = [result(k, seed) for k in (3, 2) for seed in (0, 2)]
    writes, probes, trade_off = draw_sweep(results, "k", "").axes
    assert drawn(writes, "-") == [[[2, 21], [3, 31]]]
    assert drawn(writes, "None") == [[[2, 41], [3, 61]]]
    assert drawn(writes, "--") == [[[2, 11], [3, 16]]]
    assert drawn(probes, "-") == [[[2, 3], [3, 4]]]
    assert drawn(probes, "None") == [[[2, 5], [3, 7]]]
    assert drawn(trade_off, "-") == [[[3, 21], [4, 31]]]
    assert drawn(trade_off, "None") == [[[5, 41], [7, 61]]]
    bars = [segment.tolist() for segment in writes.collections[0].get_segments()]
    assert bars == [[[2, 40], [2, 42]], [[3, 60], [3, 62]]]


def test_a_second_name_makes_rows_and_a_workload_with_no_reads_has_one_panel_in_each():
    no_reads = {"predicted_probes_per_read": None, "probes_per_read": None}
    results = [result(2, 0, varied={"k": 2, "fieldcount": n}, **no_reads) for n in (1, 5)]
    panels = draw_sweep(results, FLUSHES, "").axes
    assert [axes.get_title() or axes.get_title("left") for axes in panels] == [
        "fieldcount=1",
        "fieldcount=5",
    ]
    assert drawn(panels[1], "None") == [[[200, 40]]]
