"""`study` with trials of a user's own, against plain loops over the draws."""

import functools
from pathlib import Path
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxmesh as jm

pytestmark = pytest.mark.filterwarnings("ignore:memory = 1 bytes is too little")

study = functools.partial(jm.study, draws=3, progress=False)


def keys(seed, draws):
    return [jax.random.fold_in(jax.random.key(seed), draw) for draw in range(draws)]


def walk(key, scale=1.0, steps=2):
    path = scale * jax.random.normal(key, (steps,)).cumsum()
    return {"end": path[-1], "above": (path > 0).sum(), "returned": path[-1] * path[0] < 0}


@settings(max_examples=6)
@given(st.integers(0, 2**32 - 1), st.integers(1, 9), st.sampled_from([1, 3000, 2e9]))
def test_it_equals_a_loop_however_the_draws_are_chunked(seed, draws, memory):
    data = study(walk, scale=[0, 0.5], steps=range(2, 4), seed=seed, draws=draws, memory=memory)
    assert data.end.dims == ("scale", "steps", "draw")
    assert (data.above.dtype, data.returned.dtype) == (np.int32, bool)
    assert data.done.all()
    for draw, key in enumerate(keys(seed, draws)):
        for name, value in walk(key, 0.5, 3).items():
            assert data[name].sel(scale=0.5, steps=3, draw=draw).item() == pytest.approx(value)


def test_floats_share_a_program_and_integers_do_not():
    seen = []

    def trial(key, gain, size):
        seen.append(size)
        return gain * jnp.ones(size).sum()

    data = study(trial, gain=np.linspace(0, 1, 5), size=np.array([2, 3]), draws=1)
    assert seen == [2, 3, 2]  # the first is traced again, to see that it repeats
    np.testing.assert_allclose(data.value[..., 0], np.outer(np.linspace(0, 1, 5), [2, 3]))


def test_what_is_a_dimension_and_how_it_is_labelled():
    def trial(key, vector, matrix, target, layout, bits, name):
        return vector.sum() + matrix.sum() + target[0, 0] + layout(3).size + (bits or 0) + len(name)

    data = study(
        trial,
        np.ones(2),
        matrix=np.ones((2, 2)),
        target={"one": np.eye(2), "two": 2 * np.eye(2)},
        layout=[jm.clements, jm.reck],
        bits=(None, 8),
        name="abc",
        out="run.nc",
    )
    assert data.value.dims == ("target", "layout", "bits", "draw")
    assert (data.value.sel(target="two", layout="reck", bits="8") == 2 + 4 + 2 + 3 + 8 + 3).all()
    assert data["name"] == "abc"
    xr.testing.assert_identical(jm.load("run.nc"), data)


def test_arrays_and_named_tuples_can_be_returned():
    class Pair(NamedTuple):
        matrix: jax.Array
        trace: jax.Array

    def trial(key):
        matrix = jax.random.uniform(key, (2, 4))
        return Pair(matrix, jnp.trace(matrix))

    data = study(trial, constants={"mean": 1.0})
    assert data.matrix.dims == ("draw", "matrix_0", "matrix_1")
    np.testing.assert_allclose(data.matrix, [trial(key).matrix for key in keys(0, 3)])
    assert data["mean"] == 1


def configured(key, mesh, errors, method="uncorrected"):
    target_key, chip_key, _ = jax.random.split(key, 3)
    target = jm.haar_unitary(target_key, mesh.n)
    return jm.configure(mesh, target, errors.sample(chip_key, mesh), method)


def test_a_user_can_write_sweep():
    shared = {"errors": jm.ErrorModel(bias=0.1), "splitter": [0, 0.1], "methods": "uncorrected"}
    own = study(configured, jm.clements(3), **shared)
    ours = jm.sweep(3, draws=3, progress=False, **shared)
    xr.testing.assert_allclose(own, ours.squeeze("n", drop=True))
    assert jm.summary(ours).law.notnull().all()
    assert jm.summary(own.assign_coords(n=3)).law.isnull().all()


def test_fields_are_added_to_the_trials_own_errors():
    def trial(key, errors=jm.ErrorModel(splitter=0.5)):  # noqa: B008
        return errors.splitter + errors.loss

    assert study(trial, loss=[0, 1]).value[:, 0].values.tolist() == [0.5, 1.5]
    assert (study(trial, errors=jm.ErrorModel(loss=1)).value == 1).all()


def test_an_option_that_the_trial_also_has_is_refused():
    with pytest.raises(TypeError, match="seed is an option of study, and a parameter"):
        study(lambda key, seed=7: seed, seed=3)


def test_a_dictionary_of_errors_is_refused():
    with pytest.raises(TypeError, match="got a dictionary"):
        study(lambda key, errors: errors.splitter, splitter={1: 0.01})


def test_keys_can_be_swept():
    patterns = jax.random.split(jax.random.key(1))
    data = study(lambda key, pattern: jax.random.uniform(pattern), pattern=patterns)
    assert data.value.sel(pattern=1, draw=0) == jax.random.uniform(patterns[1])


def test_a_vector_of_errors_is_drawn_along_its_index():
    line = jm.plot.errors(study(lambda key: {"error": jnp.array([0.1, 0.3])})).lines[0]
    np.testing.assert_allclose(line.get_xydata(), [[0, 0.1], [1, 0.3]])


def test_any_study_of_an_error_can_be_summarised_and_drawn():
    def trial(key, gain, kind):
        return {"error": gain * len(kind)}

    data = study(trial, gain=[0.1, 0.2, 0.4], kind=["a", "bb"])
    assert jm.summary(data).failed.values.tolist() == [[0, 0], [0, 0], [0, 3]]
    lines = {line.get_label(): line for line in jm.plot.errors(data).lines}
    np.testing.assert_allclose(lines["kind = bb"].get_ydata(), [0.2, 0.4, 0.8])


def test_a_global_that_has_changed_is_seen_and_its_file_is_refused():
    table = np.zeros(5000)

    def trial(key):
        return jnp.asarray(table)[jax.random.randint(key, (), 2500, 2501)]

    assert (study(trial, out="run.nc").value == 0).all()
    table = table.copy()
    table[2500] = 1
    assert (study(trial).value == 1).all()
    with pytest.raises(ValueError, match=r"another trial.*overwrite"):
        study(trial, out="run.nc")


def doctored():
    """A study whose last draw is missing, and whose fourth would show if it were made again."""
    stored = study(walk, 2.0, draws=5, out="run.nc").copy(deep=True)
    whole = stored.end.values.copy()
    stored.end[3:], stored.done[4] = [7, np.nan], False
    return stored, [*whole[:3], 7, whole[4]]


def test_it_resumes_with_the_same_trial_defined_again():
    stored, wanted = doctored()
    stored.to_netcdf("run.nc", engine="scipy")
    before = Path("run.nc").read_bytes()
    with pytest.raises(ValueError, match=r"arguments = \[2.0\], not \[2.5\]"):
        study(walk, 2.5, out="run.nc")
    assert Path("run.nc").read_bytes() == before
    again = study(lambda key, scale: walk(key, scale), 2.0, draws=5, out="run.nc", memory=1)
    np.testing.assert_allclose(again.end, wanted)


def as_from_another_version(**changes):
    stored = xr.load_dataset("run.nc").assign_attrs(compiler="JAX 0.1")
    stored.assign(changes).to_netcdf("run.nc", engine="scipy")


@pytest.mark.parametrize("size", [1.0, 1e-20])
def test_after_an_upgrade_every_point_is_drawn_again_to_tell(size):
    def run(scales):
        def trial(key, kind):
            return size * scales[kind] * jax.random.uniform(key)

        return study(trial, kind=range(3), draws=5, out="run.nc")

    first = run([1, 1, 0])
    as_from_another_version(done=first.done & (first.draw < 4))
    with pytest.raises(ValueError, match="another trial"):
        run([1.1, 1, 0])
    with pytest.warns(UserWarning, match="trial cannot be checked"):
        again = run([1.001, 1, 1e-15])
    np.testing.assert_allclose(again.value[0] / first.value[0], [1, 1, 1, 1, 1.001])


@pytest.mark.parametrize("identity", [None, {"version": 1}])
def test_a_label_that_stands_for_another_number_is_refused(identity):
    study(walk, steps={"a": 2, "b": 3, "c": 2}, out="run.nc", identity=identity)
    with pytest.raises(ValueError, match="run with steps = "):
        study(walk, steps={"a": 2, "b": 3, "c": 3}, out="run.nc", identity=identity)


def test_a_label_that_stands_for_another_function_is_refused():
    def trial(key, f):
        return f(jax.random.uniform(key))

    study(trial, f={"a": jnp.sin, "b": jnp.cos, "c": jnp.sin}, out="run.nc")
    with pytest.raises(ValueError, match="another trial"):
        study(trial, f={"a": jnp.sin, "b": jnp.cos, "c": jnp.cos}, out="run.nc")


def test_a_constant_is_the_one_given_now():
    study(walk, constants={"ideal": 1.0}, out="run.nc")
    assert study(walk, constants={"ideal": 2.0}, out="run.nc").ideal == 2


@pytest.mark.parametrize("hold", [np.array, jnp.array])
def test_an_array_deep_in_the_trial_is_part_of_it(hold):
    def run(last):
        table = hold(np.append(np.ones(5000), last))
        inner = jax.jit(lambda x: jax.lax.cond(x < 1, lambda: (x * table).sum(), lambda: x))
        return study(lambda key: inner(jax.random.uniform(key)), draws=1, out="run.nc")

    xr.testing.assert_identical(run(1), run(1))
    with pytest.raises(ValueError, match="another trial"):
        run(2)


def test_an_identity_takes_the_place_of_the_trial():
    study(lambda key: 1.0, out="run.nc", identity={"data": np.arange(3)})
    assert study(lambda key: 0.5 * jnp.ones(2).sum(), out="run.nc", identity={"data": np.arange(3)})
    with pytest.raises(ValueError, match="its value is 1, and that draw now gives 2"):
        study(lambda key: 2.0, out="run.nc", identity={"data": np.arange(3)})
    with pytest.raises(ValueError, match="run with data = "):
        study(lambda key: 1.0, out="run.nc", identity={"data": np.arange(4)})


BAD = {
    "must be a function": lambda: study(3),
    "no parameter 'gain'": lambda: study(walk, gain=1),
    "no parameter 'errors'": lambda: study(walk, splitter=0.1),
    "unexpected keyword argument 'method'": lambda: study(walk, methods="nulling"),
    "did you mean methods": lambda: study(configured, jm.reck(2), methods="ratio", method="local"),
    "missing a required argument: 'mesh'": lambda: study(configured),
    "too many positional": lambda: study(lambda: 1),
    "must not repeat": lambda: study(walk, steps=[2, 2]),
    "at least one value, got none": lambda: study(walk, steps=[]),
    "give a dictionary": lambda: study(lambda key, f: f(), f=[lambda: 1, lambda: 2]),
    "be hashable, got set": lambda: study(lambda key, ports: 1, {1, 2}),
    "got tuple": lambda: study(lambda key: (1, 2)),
    "got NoneType": lambda: study(lambda key: None),
    "real and imaginary": lambda: study(lambda key: 1j),
    "same names and shapes": lambda: study(lambda key, n: jnp.ones(n), n=[2, 3]),
    "'n' would name two": lambda: study(lambda key, n: {"n": n}, n=[2, 3]),
    "'done' would name two": lambda: study(lambda key: {"done": True}),
    "'seed' would name two": lambda: study(walk, identity={"seed": 1}),
    "'Mesh': trial takes mesh, and the errors": lambda: study(configured, Mesh=jm.reck(2)),
    "is an empty array": lambda: study(lambda key: jnp.zeros(0), out="run.nc"),
    "one item at a time of both": lambda: study(lambda key, both: both[0], both=[1, 2]),
    "in static_argnames": lambda: study(jax.jit(lambda key, n: jm.reck(n).size), n=2),
    "NumPy's random numbers": lambda: study(lambda key: np.random.default_rng().normal(size=2)),
    "draws must be at most 125,000,000": lambda: study(walk, scale=[1.0, 2.0], draws=10**9),
    "scale has masked entries": lambda: study(walk, scale=np.ma.masked_equal([1.0, 2.0], 2)),
    "32-bit": lambda: study(lambda key: 2**40),
    "must hold numbers, text or arrays": lambda: study(walk, identity={"f": walk}),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(message):
    with pytest.raises((TypeError, ValueError), match=message):
        BAD[message]()
