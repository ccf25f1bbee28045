"""Perceval's circuits, against the matrix that Perceval itself computes."""

import forked
import jax
import matplotlib.pyplot as plt
import numpy as np
import perceval as pv
import pytest
from drawings import Drawing, Sealed, drawings, wall
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import error, haar

import jaxmesh as jm
import onn
from jaxmesh.interop import from_perceval, to_perceval


def with_values(circuit, seed=0):
    random = np.random.default_rng(seed)
    for variable in circuit.get_parameters():
        variable.set_value(random.uniform(0, 2 * np.pi))
    return circuit


def belenos(n, spread=0.038):
    """Symmetric cells, a shifter on each mode beside an inner column, and none at the ports."""
    circuit, random = pv.Circuit(n), np.random.default_rng(0)
    for column in range(n):
        for mode in range(column % 2, n - 1, 2):
            first, second = (pv.BS(pv.BS.r_to_theta(r)) for r in random.normal(0.552, spread, 2))
            circuit.add(mode, first)
            for arm in (0, 1):
                circuit.add(mode + arm, pv.PS(pv.P(f"c{column}m{mode + arm}")))
            circuit.add(mode, second)
        for mode in (0, n - 1) if column % 2 and column < n - 1 else ():
            circuit.add(mode, pv.PS(pv.P(f"c{column}m{mode}")))
    return with_values(circuit)


def set_to(circuit, mesh, phases):
    for name, value in zip(mesh.names, np.concatenate(phases).tolist(), strict=True):
        if name is not None:
            circuit.param(name).set_value(value)
    return np.array(circuit.compute_unitary())


def test_a_chip_of_24_modes_and_574_variables():
    circuit = belenos(24)
    mesh, phases, chip = from_perceval(circuit)
    assert (mesh.kind, mesh.cell, mesh.size) == ("clements", "symmetric", 276)
    assert sorted(filter(None, mesh.names)) == sorted(p.name for p in circuit.get_parameters())
    assert len(mesh.names) - mesh.names.count(None) == 574
    assert error(jm.transfer_matrix(mesh, phases, chip), circuit.compute_unitary()) < 1e-13

    with pytest.warns(UserWarning, match="lacks shifters on its ports.*port_phases"):
        result = jm.program(mesh, haar(24), chip)
    found = jm.matrix_error(set_to(circuit, mesh, result.phases), haar(24), up_to="port_phases")
    assert found == pytest.approx(float(result.error), abs=1e-9)
    assert found <= jm.program(jm.clements(24), haar(24), chip).error < 0.3


@pytest.mark.filterwarnings("ignore:.*lacks shifters")
def test_a_chip_with_no_shifters_at_its_ports_is_set_up_to_their_phases():
    circuit, target, key = belenos(6, spread=0.002), haar(6, 1), jax.random.key(0)
    mesh, _, chip = from_perceval(circuit)

    class Bench(Sealed):
        def __init__(self):
            self._matrix_at = lambda phases: set_to(circuit, mesh, phases)

    expected = float(jm.configure(jm.clements(6), target, chip, "tracked").error)
    for found in (
        jm.configure(mesh, target, Bench(), "tracked", progress=False),
        jm.configure(mesh, target, chip, "tracked"),
        jm.configure(mesh, target, chip, "lbfgs"),
        jm.configure(mesh, target, chip, jm.methods.SGD(batch_size=6), key=key),
        jm.program(mesh, target, jm.calibrate(mesh, Bench(), key=key, progress=False)),
    ):
        matrix = set_to(circuit, mesh, found.phases)
        assert jm.matrix_error(matrix, target, up_to="port_phases") < expected + 1e-3


@pytest.mark.parametrize("shape", ["RECTANGLE", "TRIANGLE"])
@pytest.mark.parametrize("cell", ["mzi phase first", "mzi phase last"])
def test_their_own_interferometers_are_standard_ones_in_disguise(shape, cell):
    circuit = pv.GenericInterferometer(
        5,
        pv.catalog[cell].generate,
        getattr(pv.InterferometerShape, shape),
        phase_shifter_fun_gen=lambda i: pv.PS(pv.P(f"s{i}")),
        phase_at_output=cell.endswith("first"),
    )
    mesh, phases, chip = from_perceval(circuit)
    assert None not in mesh.names
    assert (repr(chip), np.concatenate(phases).any()) == ("Chip()", False)
    assert error(set_to(circuit, mesh, jm.decompose(mesh, haar(5))), haar(5)) < 1e-13


@st.composite
def circuits(draw):
    n = draw(st.integers(2, 5))
    circuit, angle = pv.Circuit(n), st.integers(0, 50).map(lambda x: x * np.pi / 16)
    splitters = st.builds(
        pv.BS, angle, angle, angle, angle, angle, convention=st.sampled_from(list(pv.BSConvention))
    )
    for index in range(draw(st.integers(0, 14))):
        kind, mode = draw(st.integers(0, 5)), draw(st.integers(0, n - 2))
        if kind == 0:
            circuit.add(mode, pv.PERM(list(draw(st.permutations(range(n - mode))))))
        elif kind == 1:
            circuit.add(mode, pv.PS(draw(angle)))
        elif kind in (2, 3):
            circuit.add(mode + kind % 2, pv.PS(pv.P(f"v{index}")))
        else:
            circuit.add(mode, draw(splitters))
    return with_values(circuit)


@settings(max_examples=30)
@given(circuits())
def test_any_circuit_there_and_back(circuit):
    mesh, phases, chip = from_perceval(circuit)
    assert error(jm.transfer_matrix(mesh, phases, chip), circuit.compute_unitary()) < 1e-12
    back = to_perceval(mesh, phases, chip)
    assert error(back.compute_unitary(), circuit.compute_unitary()) < 1e-12
    values = [{p.name: float(p) for p in each.get_parameters()} for each in (back, circuit)]
    assert values[0] == pytest.approx(values[1])
    for name in ("table.csv", "archive.npz"):
        jm.save(name, mesh, phases)
        assert jm.load(name).mesh == mesh


@settings(max_examples=40)
@given(drawings())
def test_any_mesh_there_and_back(drawing):
    phases, errors = drawing.phases(), drawing.errors(splitter=0.05, phase=0.5, output_phase=0.5)
    circuit = to_perceval(drawing.mesh, phases, jm.Chip(**errors))
    assert error(circuit.compute_unitary(), drawing.matrix(phases, **errors)) < 1e-12
    mesh, found, chip = from_perceval(circuit)
    assert mesh == drawing.mesh
    present = [name is not None for name in mesh.names]
    np.testing.assert_allclose(np.concatenate(found)[present], np.concatenate(phases)[present])
    np.testing.assert_allclose(chip.alpha, errors["alpha"], atol=1e-14)


def test_a_plain_mesh_with_no_chip_has_constants_and_can_be_joined():
    drawing = Drawing(4, wall(4))
    circuits = [to_perceval(drawing.mesh, drawing.phases(seed)) for seed in (0, 1)]
    mesh, phases, _ = from_perceval(circuits[0])
    assert mesh == drawing.mesh
    np.testing.assert_allclose(np.concatenate(phases), np.concatenate(drawing.phases(0)))
    product = drawing.matrix(drawing.phases(1)) @ drawing.matrix(drawing.phases(0))
    assert error((circuits[0] // circuits[1]).compute_unitary(), product) < 1e-13
    diagonal = jm.clements(4, cell="3mzi")
    assert from_perceval(to_perceval(diagonal, phases))[0] == diagonal


def test_a_unitary_is_a_target():
    mesh, target = jm.clements(4), pv.Unitary(pv.Matrix(haar(4)))
    assert jm.matrix_error(jm.transfer_matrix(mesh, jm.decompose(mesh, target)), target) < 1e-13
    assert jm.program(mesh, target, jm.Chip()).error < 1e-13
    targets = [target, haar(4), lambda key, n: target]
    data = jm.sweep(targets=targets, methods="uncorrected", bias=0.1, draws=1, progress=False)
    np.testing.assert_allclose(data.error.squeeze(), data.error.sel(target=1).item())
    with pytest.raises(ValueError, match="variables lack values"):
        jm.decompose(mesh, pv.Circuit(4).add(0, pv.PS(pv.P("a"))))


def shared():
    variable = pv.P("a")
    return pv.Circuit(2).add(0, pv.PS(variable)).add(1, pv.PS(variable))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (shared, "component 1 of the circuit, PS on mode 1, shares the variable 'a'"),
        (
            lambda: pv.Circuit(3).add(1, pv.BS(pv.P("t"))),
            "BS.* on modes 1, 2, has the variable 't'",
        ),
        (lambda: pv.BS(phi_tl=pv.P("t")), "has the variable 't'"),
        (lambda: pv.Circuit(2).add(1, pv.HWP(0.1)), "HWP on mode 1, acts on polarisation"),
        (lambda: pv.Circuit(2).add(0, pv.PBS()), "PBS on modes 0, 1, acts on polarisation"),
        (lambda: pv.Processor("SLOS", 2).add(1, pv.LC(0.1)), "LC on mode 1, is not unitary"),
        (lambda: pv.PS(2 * pv.P("a")), "has the expression"),
        (lambda: pv.PS(0.1, max_error=0.01), "max_error"),
        (lambda: pv.Unitary(pv.Matrix(haar(3))), "more than two modes"),
        (lambda: haar(3), "must be a perceval.Circuit"),
    ],
)
def test_a_part_that_no_mesh_has_is_named(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        from_perceval(make())


def test_a_circuit_holds_no_loss():
    with pytest.raises(
        ValueError, match=r"cannot hold a chip's loss: pass chip.without\('loss',\)"
    ):
        to_perceval(jm.clements(2), Drawing(2, wall(2)).phases(), jm.Chip(loss=0.1))


def test_hadamard_couplers_between_permutations_are_programmed_with_their_chip():
    def cell(i):
        return (
            pv.Circuit(2) // pv.PS(pv.P(f"a{i}")) // pv.BS.H() // pv.PS(pv.P(f"b{i}")) // pv.BS.H()
        )

    screen = {"phase_shifter_fun_gen": lambda i: pv.PS(pv.P(f"s{i}")), "phase_at_output": True}
    circuit = pv.Circuit(4) // pv.PERM([1, 0, 3, 2]) // pv.GenericInterferometer(4, cell, **screen)
    circuit //= pv.PERM([2, 0, 1, 3])
    mesh, _, chip = from_perceval(circuit)
    phases = jm.program(mesh, haar(4), chip).phases
    assert error(set_to(circuit, mesh, phases), haar(4)) < 1e-13

    lines = jm.plot.light(mesh, phases, np.eye(4)[0], chip).collections[-1]
    ends = [round(segment[-1, 1]) for segment in lines.get_segments()[-4:]]
    np.testing.assert_allclose(lines.get_array()[-4:], abs(haar(4)[ends, 0]) ** 2)
    plt.close("all")

    jm.save("circuit.npz", mesh, phases, chip)
    np.save("u.npy", haar(4))
    assert "leaves out the chip" in forked.run("jaxmesh configure u.npy --mesh circuit.npz")[2]


@pytest.mark.filterwarnings("ignore:.*lacks shifters")
def test_what_missing_shifters_rule_out():
    def cell(i):
        return (
            pv.Circuit(2) // pv.BS() // pv.PS(pv.P(f"a{i}")) // (1, pv.PS(pv.P(f"b{i}"))) // pv.BS()
        )

    with pytest.raises(ValueError, match=r"lacks some of their shifters, such as one on mode \d"):
        jm.decompose(from_perceval(pv.GenericInterferometer(4, cell))[0], haar(4))
    network = onn.ONN(4, mesh=from_perceval(belenos(4))[0], features="vector", classes=2)
    with pytest.raises(ValueError, match="phases that a network depends on"):
        onn.evaluate(network, (np.eye(3), np.arange(3) % 2), splitter=0.01, progress=False)


def test_a_processors_noise_model_is_refused():
    circuit = pv.Circuit(2) // pv.BS() // pv.PS(pv.P("inner")) // pv.BS()
    for noise in ({"phase_error": 0.2}, {"phase_imprecision": 0.1}, {"transmittance": 0.5}):
        with pytest.raises(ValueError, match=f"noise model has {next(iter(noise))}"):
            jm.interop.from_perceval(pv.Processor("SLOS", circuit, noise=pv.NoiseModel(**noise)))
    quiet = pv.Processor("SLOS", circuit, noise=pv.NoiseModel())
    assert jm.interop.from_perceval(quiet)[0].names[0] == "inner"
