"""The rules that make a figure fit for a paper, on made-up studies that compile nothing."""

import io
import json
import warnings

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import jaxmesh as jm
from jaxmesh.methods._registry import BY_NAME

SIGMAS = [0.01, 0.02, 0.04]


def made_up(method=("nulling",), error=0.01, settings=None, **swept):
    coords = {"method": list(method), "n": [8]} | (swept or {"splitter": SIGMAS}) | {"draw": [0, 1]}
    ones = xr.DataArray(np.ones([len(values) for values in coords.values()]), coords)
    data = xr.Dataset({"error": ones * error, "accuracy": ones * 0.9, "done": ones > 0})
    return data.assign(ideal=0.95).assign_attrs(settings=json.dumps(settings or {}))


def along(*errors):
    return xr.DataArray(list(errors), dims="splitter")


def drawn(data, *arguments, plot=jm.plot.errors):
    return plot(data, *arguments, ax=Figure((5, 4), layout="constrained").subplots())


def curves(ax):
    return {line.get_label().lstrip("_"): line for line in ax.lines if line.get_gid() == "measured"}


def look(line):
    return (
        to_hex(line.get_color()),
        line.get_marker(),
        str(np.round(line._dash_pattern[1] or [], 3)),
    )


def entries(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.mark.parametrize("plot", [jm.plot.errors, jm.plot.accuracy])
def test_a_method_has_one_colour_whatever_its_place_or_label(plot):
    settings = {"methods": {"careful": "nulling(dac_bits=12)"}}
    lines = curves(drawn(made_up(["mine", "tracked", "careful"], settings=settings), plot=plot))
    for label, method in {"mine": "mine", "tracked": "tracked", "careful": "nulling"}.items():
        assert lines[label].get_color() == jm.plot.style(method)["color"]


def test_no_two_methods_share_a_colour():
    labels = [*BY_NAME, *"abcdefg"]
    assert len({look(line)[0] for line in curves(drawn(made_up(labels))).values()}) == len(labels)
    assert not any(jm.plot.style(name)["color"] == jm.plot.style("a")["color"] for name in BY_NAME)
    assert jm.plot.style(jm.methods.LBFGS(3)) == jm.plot.style("L-BFGS from ideal")
    with pytest.raises(TypeError, match="method must be a name"):
        jm.plot.style(3)


def test_variants_of_an_optimiser_share_only_its_colour():
    history = ("method", "record"), np.tile([1.0, 2, 3], (3, 1))
    data = xr.Dataset(
        {"history_error": history, "history_flops": history, "error": ("method", [3.0] * 3)},
        {"method": ["lbfgs from haar", "lbfgs from nulling", "lbfgs"]},
    )
    colours, markers, dashes = zip(
        *map(look, drawn(data, "flops", plot=jm.plot.convergence).lines), strict=True
    )
    assert set(colours) == {jm.plot.style("lbfgs")["color"]}
    assert len(set(markers)) == len(set(dashes)) == 3


def test_a_run_s_seconds_are_shared_among_its_steps():
    data = xr.Dataset(
        {
            "error": ("method", [0.1, 0.2]),
            "seconds": ("method", [2.0, 0.5]),
            "history_error": (("method", "record"), [[0.3, 0.2, 0.1], [np.nan] * 3]),
            "history_flops": (("method", "record"), [[10, 20, 80], [np.nan] * 3]),
        },
        {"method": ["solve", "local"]},
    )
    lines = curves(drawn(data, "seconds", plot=jm.plot.convergence))
    assert lines["solve"].get_xdata().tolist() == [0.25, 0.5, 2]
    assert lines["local"].get_xydata().tolist() == [[0.5, 0.2]]


def test_one_result():
    history = jm.History(np.array([0.3, 0.1]), np.array([4, 8]), np.array([50.0, 70.0]))
    result = jm.Result(None, 8, history=history, error=np.float64(0.1), flops=70.0)
    ax = drawn(result, "flops", plot=jm.plot.convergence)
    assert ax.lines[0].get_xydata().tolist() == [[50, 0.3], [70, 0.1]] and not ax.get_legend()
    point = drawn(jm.Result(None, 8, error=np.float64(0.1)), plot=jm.plot.convergence)
    assert point.lines[0].get_xydata().tolist() == [[8, 0.1]]
    with pytest.raises(ValueError, match="holds no time"):
        jm.plot.convergence(result, "seconds")
    with pytest.raises(ValueError, match="took no measurements"):
        jm.plot.convergence(jm.Result(None, error=np.float64(0.1)))


def test_no_two_curves_look_alike_and_the_legend_is_not_their_product():
    methods = ["rellim", "rellim by columns"]
    ax = drawn(made_up(methods, n=[4, 8, 16], cell=["3mzi", "mzi"], splitter=[0.02, 2e-5]), "n")
    assert len(set(map(look, curves(ax).values()))) == 8
    sigmas = [r"$\sigma$ = $2 \times 10^{-5}$ rad", r"$\sigma$ = 0.02 rad"]
    assert entries(ax) == [*methods, "MZI", "3-MZI", *sigmas]


def test_a_cell_keeps_its_marker_and_dash_and_no_law_looks_like_it():
    data = made_up(cell=["mzi+x", "mzi", "3mzi"], splitter=SIGMAS[:2])
    ax = drawn(data)
    assert "splitter" in ax.get_xlabel()
    for part in (data.sel(cell=["mzi+x", "3mzi"]), data.sel(cell="mzi+x")):
        alone = curves(drawn(part, plot=jm.plot.accuracy))
        assert look(alone["nulling, MZI+X"]) == look(curves(ax)["nulling, MZI+X"])
    assert len({look(line)[2] for line in ax.lines}) == 4


def test_names_along_the_axis_are_not_joined():
    (line,) = curves(drawn(made_up(cell=["mzi", "3mzi"]))).values()
    assert list(line.get_xdata()) == ["MZI", "3-MZI"]
    assert line.get_linestyle() == "None"


def test_a_change_of_wavelength_is_on_a_linear_axis():
    ax = drawn(made_up(detuning=[0.01, 0.02, 0.03]))
    assert ax.get_xscale() == "linear"
    assert r"\Delta\lambda" in ax.get_xlabel()


def test_tracked_does_not_hide_nulling():
    lines = curves(drawn(made_up(["nulling", "tracked"])))
    under, over = lines["nulling"], lines["tracked"]
    assert under.get_zorder() < over.get_zorder()
    assert under.get_markersize() > 2 * over.get_markersize()
    assert under.get_linewidth() > 2 * over.get_linewidth()


@pytest.mark.parametrize(("precision", "rounding"), [("float64", 1e-15), ("float32", 1e-6)])
def test_exact_points_lie_in_a_row_of_their_own(precision, rounding):
    ax = drawn(made_up(error=along(0, rounding, 0.02), settings={"precision": precision}))
    jm.plot.errors(made_up(["mine"], along(1e-4, 1e-3, 1e-2)), ax=ax)  # which moves the row down
    bottom, top = ax.get_ylim()
    level = ax.get_yticks()[0]
    assert 1e-5 < bottom < level < 1e-4 < 0.02 < top < 1
    assert ax.get_yticklabels()[0].get_text() == "exact"
    np.testing.assert_allclose(curves(ax)["nulling"].get_ydata(), [level, level, 0.02])


def test_a_sweep_may_be_exact_throughout():
    ax = drawn(made_up(["mine"], 0))
    assert set(curves(ax)["mine"].get_ydata()) == {ax.get_yticks()[0]}


def test_the_legend_names_only_what_is_drawn():
    data = made_up(["uncorrected", "mine"])
    assert entries(drawn(data)) == ["uncorrected", "mine", "law"]
    assert entries(drawn(data.assign(done=data.done & (data.method == "mine")))) == ["mine"]


def test_the_legend_leaves_the_axes_if_it_would_cover_data():
    def inside(data):
        ax = drawn(data)
        return ax.get_legend().get_window_extent().overlaps(ax.bbox)

    assert inside(made_up(["mine"], along(1e-3, 1e-2, 1e-1)))
    assert not inside(made_up("abcde", xr.DataArray(np.geomspace(1e-3, 0.1, 5), dims="method")))


@pytest.mark.parametrize("label", ["$5 to $9", "run_$1_$2", "_hidden", "a\\$", "a\rb"])
def test_users_labels_are_drawn_as_they_are(label):
    options = {"splitter": [0.1, 0.2], "draws": 2, "progress": False}
    methods = {label: "uncorrected", "other": "local"}
    data = jm.sweep(methods=methods, targets={label: np.eye(2), "b": np.eye(2)}, **options)
    for part, x in ((data, "splitter"), (data, "target"), (data.isel(method=0, target=0), "n")):
        with warnings.catch_warnings(action="error"):  # as for a character that the font lacks
            (ax := jm.plot.errors(part, x, ax=Figure().subplots())).figure.savefig(io.BytesIO())
        shown = ax.get_legend().get_texts()[0].get_text().replace("\\$", "$").lstrip("\u200b")
        assert shown.startswith(label.replace("\r", "\\r"))
