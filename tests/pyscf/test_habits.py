"""What PySCF's users do with a solver. Two active electrons or holes make v2DM exact, so FCI gives what is right."""

import copy
import io
import pickle
import re

import numpy as np
import pytest
from pyscf import fci, mcscf, mrpt, solvent

import rdmcvx as rc


def ours(kind, field, orbitals, electrons, *arguments, **settings):
    return kind(field, orbitals, electrons).set(fcisolver=rc.CASSolver(field.mol, *arguments, **settings))


def assert_same_densities(first, second, **options):
    found, expected = (mc.fcisolver.make_rdm12s(mc.ci, mc.ncas, mc.nelecas, **options) for mc in (first, second))
    for mine, reference in zip([*found[0], *found[1]], [*expected[0], *expected[1]], strict=True):
        np.testing.assert_allclose(mine, reference, atol=1e-4)


def test_the_molecule_may_come_first(mean_field):
    field = mean_field("LiH")
    for solver in (rc.CASSolver(field.mol, "P"), rc.CASSolver(field, conditions="P"), rc.CASSolver("P", mol=field.mol)):
        assert (solver.mol, solver.conditions, solver.max_memory) == (field.mol, "P", field.mol.max_memory)
    assert rc.CASSolver(None).conditions == rc.CASSolver().conditions


def test_copies_are_independent(mean_field):
    casci = ours(mcscf.CASCI, mean_field("LiH"), 2, 2).run()
    solver = casci.fcisolver
    integrals = (casci.get_h1eff()[0], casci.get_h2eff(), 2, 2)
    triplet = fci.direct_spin1.FCI().set(spin=2).kernel(*integrals)[0]
    for other in (solver.copy(), copy.deepcopy(solver), pickle.loads(pickle.dumps(solver))):
        assert other.set(spin=2).kernel(*integrals)[0] == pytest.approx(triplet, abs=1e-7)
    assert (solver.spin, solver.ci) == (None, casci.ci)
    assert solver.energy(*integrals[:2], casci.ci, 2, 2) == pytest.approx(casci.e_cas, abs=1e-9)


@pytest.mark.parametrize(
    ("name", "spin", "orbitals", "electrons", "square"),
    [("CH2", 0, 3, (1, 1), 0), ("CH2", 0, 3, (1, 1), 2), ("H4", 0, 4, (1, 3), 6), ("OH", 1, 3, (2, 1), 3.75)],
)
def test_fix_spin_gives_the_member_with_pyscfs_sz(mean_field, name, spin, orbitals, electrons, square):
    field = mean_field(name, spin=spin)
    mine = ours(mcscf.CASCI, field, orbitals, electrons).fix_spin_(ss=square).run()
    theirs = mcscf.CASCI(field, orbitals, electrons)
    theirs.fcisolver.pspace_size = 0  # or the penalty would not be in the initial guess
    theirs.fix_spin_(shift=2, ss=square).kernel(ci0=np.random.default_rng(0).normal(size=mine.ci._shape))
    assert mine.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)
    assert_same_densities(mine, theirs)
    assert_same_densities(mine, theirs, reorder=False)
    for found in (mcscf.spin_square(mine), mine.fcisolver.spin_square(mine.ci, orbitals, electrons)):
        assert found == pytest.approx((square, np.sqrt(4 * square + 1)), abs=1e-6)


@pytest.mark.parametrize(("electrons", "square"), [((1, 1), 1), ((2, 0), 0)])
def test_an_impossible_fixed_spin(mean_field, electrons, square):
    with pytest.raises(rc.InputError, match=r"S \(S \+ 1\)"):
        ours(mcscf.CASCI, mean_field("LiH"), 2, electrons).fix_spin_(ss=square).run()


@pytest.mark.slow
def test_an_average_over_spins(mean_field, tmp_path):
    field = mean_field("H2", "6-31g")

    def average(new):
        solvers = [new(field.mol).set(spin=0), new(field.mol).set(spin=2)]
        casscf = mcscf.CASSCF(field, 2, 2).state_average_mix_(solvers, (0.5, 0.5))
        return casscf.run(chkfile=str(tmp_path / "average.chk"), chk_ci=True, natorb=True)

    theirs = average(fci.direct_spin1.FCI)
    mine = average(rc.CASSolver)
    assert mine.converged
    np.testing.assert_allclose(mine.e_states, theirs.e_states, atol=1e-5)
    np.testing.assert_allclose(mine.make_rdm1s(), theirs.make_rdm1s(), atol=1e-3)
    np.testing.assert_allclose(mine.update_from_chk().make_rdm1s(), theirs.make_rdm1s(), atol=1e-3)
    np.testing.assert_allclose(mine.nuc_grad_method().kernel(), theirs.nuc_grad_method().kernel(), atol=1e-4)


def test_a_chkfile_gives_the_density_matrices_and_a_start(mean_field, tmp_path):
    field = mean_field("H2", "6-31g")
    first = ours(mcscf.CASSCF, field, 3, 2).run(chkfile=str(tmp_path / "run.chk"), chk_ci=True)
    again = ours(mcscf.CASSCF, field, 3, 2).update_from_chk(first.chkfile)
    np.testing.assert_allclose(again.make_rdm1(), first.make_rdm1(), atol=1e-12)
    cold = ours(mcscf.CASCI, field, 3, 2).run(first.mo_coeff)
    warm = ours(mcscf.CASCI, field, 3, 2).run(first.mo_coeff, again.ci)
    assert warm.ci.iterations < cold.ci.iterations / 2
    assert again.run().e_tot == pytest.approx(first.e_tot, abs=1e-7)


@pytest.mark.parametrize("kind", [mcscf.UCASCI, mcscf.UCASSCF])
def test_unrestricted_orbitals(mean_field, kind):
    field = mean_field("H4", kind="UHF", charge=1, spin=1)
    mine = ours(kind, field, 2, (2, 1)).run()
    theirs = kind(field, 2, (2, 1)).run()
    assert mine.e_tot == pytest.approx(theirs.e_tot, abs=1e-6)
    np.testing.assert_allclose(mine.make_rdm1s(), theirs.make_rdm1s(), atol=2e-3)
    active = [orbitals[:, :2] for orbitals in mine.mo_coeff]
    found = mine.fcisolver.spin_square(mine.ci, 2, (2, 1), active, field.get_ovlp())
    assert found == pytest.approx(mcscf.spin_square(theirs), abs=1e-3)


@pytest.mark.parametrize(
    "run",
    [
        lambda mc: mc.set(natorb=True).run(),
        lambda mc: (mc.mc2step(), mc)[1],
        lambda mc: mc.density_fit().run(),
        lambda mc: mc.state_specific_(0).run(),
        lambda mc: solvent.ddCOSMO(mc).run(),
    ],
)
@pytest.mark.slow_except("<lambda>0")
def test_other_kinds_of_casscf(mean_field, run):
    field = mean_field("H2", "6-31g", symmetry=True)
    mine = run(ours(mcscf.CASSCF, field, 2, 2))
    assert mine.converged and mine.fcisolver.converged
    assert mine.e_tot == pytest.approx(run(mcscf.CASSCF(field, 2, 2)).e_tot, abs=1e-6)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda mc: mrpt.NEVPT(mc.run()).kernel(), "NEVPT2 needs the 3- and 4-RDM"),
        (lambda mc: mc.state_average_((0.5, 0.5)).run(), "nroots must be 1, not 2"),
        (lambda mc: mc.state_specific_(1).run(), "nroots must be 1, not 2"),
        (lambda mc: mc.fcisolver.set(nstates=3) and mc.run(), "nroots must be 1, not 3"),
        (lambda mc: mc.newton().run(), "needs a wave function"),
        (lambda mc: fci.direct_spin1.make_rdm1(mc.run().ci, 2, 2), "needs a wave function"),
        (lambda mc: fci.addons.large_ci(mc.run().ci, 2, 2), "needs a wave function"),
        (lambda mc: mc.fcisolver.large_ci(None, 2, 2), "large_ci needs a wave function"),
        (lambda mc: mc.fcisolver.make_rdm123(None, 2, 2), "make_rdm123 needs a wave function"),
        (lambda mc: mc.fcisolver.trans_rdm12(mc.run().ci, mc.ci, 2, 2), "needs a wave function"),
        (lambda mc: mc.fcisolver.contract_2e(None, np.eye(2), 2, 2), "needs a wave function"),
        (lambda mc: mc.fcisolver.make_rdm1(np.eye(2), 2, 2), "reads only its own results"),
    ],
)
def test_what_cannot_work_gets_one_message(mean_field, attempt, message):
    with pytest.raises(rc.InputError, match=message):
        attempt(ours(mcscf.CASSCF, mean_field("H2", "6-31g"), 2, 2).set(max_cycle_macro=1))


def test_the_log_follows_pyscfs_level(mean_field):
    logs = {}
    for level in (0, 4, 5):
        stream = io.StringIO()
        casscf = mcscf.CASSCF(mean_field("H2"), 2, 2).set(fcisolver=rc.CASSolver("P,Q"))
        casscf.run(verbose=level, stdout=stream).analyze()
        logs[level] = stream.getvalue()
    assert logs[0] == ""
    assert "conditions = P,Q" in logs[4] and "lower bound" in logs[4]
    assert "v2DM iteration" in logs[5] and "v2DM iteration" not in logs[4]


@pytest.mark.parametrize("limit", [{"max_iterations": 2}, {"max_cycle": 2}, {"time_limit": 1e-6}])
@pytest.mark.slow_except("limit0")
def test_a_limit_is_never_called_convergence(mean_field, limit):
    field = mean_field("H4")
    casci = ours(mcscf.CASCI, field, 4, 4)
    casci.fcisolver.set(**limit)
    average = mcscf.CASCI(field, 4, 4).state_average_mix_([rc.CASSolver().set(spin=4), casci.fcisolver.copy()])
    for method in (casci, average):
        with pytest.warns(UserWarning, match="ended as (time|iteration)_limit"):
            assert not method.run().converged


def test_casscf_does_not_converge_on_a_solver_that_stands_still(mean_field):
    def idle(program, settings):
        return np.zeros(program.variables), np.zeros(len(program.constant))

    casscf = ours(mcscf.CASSCF, mean_field("H4"), 4, 4, solver=idle)
    with pytest.warns(UserWarning) as caught:
        assert not casscf.run().converged
    assert "CASSCF has not converged" in str(caught[-1].message)
    casscf.fcisolver.solver = "auto"
    assert casscf.run().converged


def test_only_the_last_solves_of_casscf_are_tight(mean_field):
    def tolerances(macro_iterations):
        stream = io.StringIO()
        casscf = ours(mcscf.CASSCF, mean_field("H2", "6-31g"), 2, 2)
        assert casscf.run(verbose=4, stdout=stream, max_cycle_macro=macro_iterations).fcisolver.converged
        return [float(tol) for tol in re.findall(r"optimal to (\S+),", stream.getvalue())], stream.getvalue()

    found, log = tolerances(50)
    assert (found[0], found[-1]) == (1e-4, 1e-8)
    assert len(found) == 1 + len(re.findall("^macro iter", log, re.MULTILINE))
    found, _ = tolerances(1)  # With so few, the inner steps solve too.
    assert len(found) > 2


def test_max_memory_steers_auto(mean_field):
    casci = ours(mcscf.CASCI, mean_field("H4"), 4, 4, tol=1e-4)
    assert casci.run().ci.solver == "interior-point"
    casci.fcisolver.max_memory = 1e-3
    with pytest.warns(UserWarning, match="exceeds max_memory"):
        assert casci.run().ci.solver == "boundary-point"


@pytest.mark.slow
def test_a_checkpoint_serves_other_orbitals_and_another_solver(mean_field, tmp_path):
    field = mean_field("H2", "6-31g")
    path = tmp_path / "solve.h5"
    casscf = ours(mcscf.CASSCF, field, 3, 2, checkpoint=path).run()
    assert casscf.e_tot == pytest.approx(mcscf.CASSCF(field, 3, 2).run().e_tot, abs=1e-6)
    resumed = ours(mcscf.CASCI, field, 3, 2, checkpoint=path, max_iterations=1).run(casscf.mo_coeff)
    assert resumed.converged
    assert ours(mcscf.CASCI, field, 3, 2, checkpoint=path).run().converged
    kept = path.read_bytes()
    with pytest.raises(rc.InputError, match="different problem"):
        ours(mcscf.CASCI, field, 4, 2, checkpoint=path).run()
    assert path.read_bytes() == kept
