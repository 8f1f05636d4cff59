"""The FE benchmark's mechanics and samplers, against closed forms."""

import math

import numpy as np
import pytest
from scipy.signal import lsim
from scipy.special import ndtr

import surrel

pytest.importorskip("openseespy.opensees")

from fe_problems import PROBLEMS, beams, civil, dynamics, frames, ground, offshore
from fe_truths import importance_sampling


def means(name, **changes):
    return {key: v.mean for key, v in PROBLEMS[name].variables.items()} | changes


def responses(name, **changes):
    return PROBLEMS[name].responses(**means(name, **changes))


def test_a_long_beam_on_springs_settles_as_hetenyi_found():
    EI, k, spacing = np.array([[1e5], [3e4]]), 1e4, 0.1
    loads = np.zeros((2, 601))
    loads[:, 300] = 100
    w = beams.deflections(EI + 0 * loads, k * spacing + 0 * loads, loads, spacing)
    assert w[:, 300] == pytest.approx(100 * (k / (4 * EI[:, 0])) ** 0.25 / (2 * k), rel=2e-3)


def test_the_girder_has_the_pier_moment_of_three_equal_spans():
    unloaded = dict.fromkeys(("q1", "q2", "q3", "axle", "settlement1", "settlement2"), 0.0)
    found = responses("girder", dead=10.0, flange=0.0, web=0.01, **unloaded)
    assert found["bending"][19] * 0.01 * 1.2**2 / 6 == pytest.approx(-10 * 20**2 / 10, rel=5e-3)


def test_ponding_amplifies_a_sine_load_by_the_ponding_factor():
    found = responses("ponding", head=0.0, dead=0.0, fall=0.0, camber=-0.05, EI=5e4)
    first_order, factor = 49.05 * 0.05 * (15 / math.pi) ** 2, 49.05 * (15 / math.pi) ** 4 / 5e4
    exact = first_order / (1 - factor) * math.sin(7 * math.pi / 15)
    assert found["moment"].max() == pytest.approx(exact, rel=5e-3)


def test_the_sway_column_has_the_first_order_sway_and_buckles_at_eulers_load():
    light = responses("sway_column", P=0.01, H=2.0, EI=2e4, spring=3e4, lean=0.0)
    assert light["sway"] == pytest.approx(2 * (5**3 / 3 / 2e4 + 5**2 / 3e4), rel=1e-4)
    euler = math.pi**2 * 2e4 / 10**2
    below, above = (
        PROBLEMS["sway_column"].black_box(**means("sway_column", P=P, EI=2e4, spring=1e12))
        for P in (0.99 * euler, 1.01 * euler)
    )
    assert above < -1e6 < -100 < below


def test_the_uncracked_concrete_column_follows_the_secant_formula():
    found = frames.concrete_column(35e3, 0.002, 5e5, 0.4, 0.05, 1.5e-3, 30, 0, 0.02, 0)
    EI = 2 * 35e3 / 0.002 * 0.4**4 / 12 + 2e8 * 2 * 1.5e-3 * 0.15**2
    exact = 0.02 * (1 / math.cos(5 * math.sqrt(30 / EI)) - 1)
    assert abs(found["sway"]) == pytest.approx(exact, rel=0.02)


def test_the_arch_on_rigid_abutments_has_the_thrust_of_a_parabola():
    light = {"skew": 0.0, "abutment": 1e12, "dead": 0.01, "snow": 0.0, "drifted": 0.0}
    found = responses("arch", rise=2.0, depth=0.002, E=2e14, fy=1.0, **light)
    assert found["utilisation"][4] == pytest.approx(0.01 * 20**2 / 8 / 2 / 6e-3, rel=0.02)


def test_the_rack_with_stiff_members_leans_on_its_joints():
    stiff = {"EI_upright": 1e6, "EI_beam": 1e6, "joint_strength": 1e3, "lean": 0.0, "push": 0.01}
    found = responses("rack", pallets1=10.0, pallets2=10.0, pallets3=10.0, **stiff)
    # Six joints and two bases resist the turn, and the pallets' lever arms help it.
    assert found["drift"] == pytest.approx(0.01 * 4.5 / (6 * 90 + 2 * 100 - 10 * 9), rel=0.01)


def test_the_portal_has_the_knee_moment_of_kleinlogels_tables():
    bare = {"snow": 0.0, "wind": 0.0, "hoist": 0.0, "spread": 0.0, "fy": 1.0}
    found = responses("portal", dead=4.0, W_columns=1.0, W_rafter=1.0, **bare)
    knee = 4 * 18**2 / (4 * (2 * 6 / 18 + 3))
    assert found["utilisation"][6] == pytest.approx(knee + 0.3 * knee / 6, rel=0.02)


def test_the_empty_water_tower_on_rock_is_one_oscillator():
    found = responses("water_tower", pga=0.01, water=1e-3, shaft=5e3, soil=2e6, damping=0.05)
    t = dynamics.STEP * np.arange(len(dynamics.RECORD))
    oscillator = [1], [1, 0.1 * math.sqrt(5e3 / 120), 5e3 / 120 - 9.81 / 20]
    sway = lsim(oscillator, 0.0981 * dynamics.OTHER_RECORD, t)[1]
    assert found["drift"] == pytest.approx(np.abs(sway).max() / 20, rel=0.03)


def test_equal_piles_share_a_moment_as_a_beams_fibres_do():
    equal = {"k_west": 1.0, "k_east": 1.0, "shaft_east": 600.0, "base": 400.0}
    found = responses("pile_group", G=1200.0, Q=0.0, Mx=0.0, My=600.0, **equal)
    assert found["utilisation"].max() == pytest.approx((1200 / 12 + 600 * 3 / 60) / 1000)


def test_the_turbine_tower_at_resonance_sways_by_half_the_inverse_of_its_damping():
    mass, inertia = 130 + 0.24 * 7.85 * math.tau * 2 * 0.028 * 80, math.pi * 2**3 * 0.028
    natural = math.sqrt(3 * 2.1e8 * inertia / 80**3 / mass)
    found = responses("turbine_tower", rocking=1e20, rotor=natural)
    assert found["sway"] == pytest.approx(1.5 / mass / (2 * 0.02))


def test_the_fan_platform_vibrates_as_its_modes_add_up():
    found = responses("fan_platform", damping=0.0, speed=34.0)
    stiffness, root = np.array([[18e3, -6e3], [-6e3, 6e3]]), np.array([10.0, 8.0]) ** -0.5
    squares, shapes = np.linalg.eigh(stiffness * np.outer(root, root))
    shapes = root[:, None] * shapes
    motion = shapes @ (shapes[1] * 1.2e-3 * 34**2 / (squares - 34**2))
    assert found["velocity"] == pytest.approx(34 * np.abs(motion))


def test_a_pipe_in_stiff_soil_takes_the_curvature_of_the_trough():
    found = responses("buried_pipe", subsidence=0.1, subgrade=1e9)
    assert found["bending"][23] == pytest.approx(-2.1e8 * 0.3 * 0.1 / 7**2, rel=0.01)


def test_the_quay_wall_above_its_anchor_is_a_cantilever():
    found = responses("quay_wall", surcharge=30.0, friction=30.0)
    assert abs(found["moment"][1]) == pytest.approx(30 / 3 / 2)


def test_the_footing_collapses_at_the_capacity_from_the_tabulated_factors():
    upright = {"Q": 0.0, "H": 0.0, "friction": 30.0, "cohesion": 10.0, "weight": 18.0}
    capacity = 2 * (10 * 30.14 + 18 * 18.40 + 18 * 20.09)
    responses("footing", G=0.999 * capacity, **upright)
    with pytest.raises(surrel.Collapse):
        responses("footing", G=1.001 * capacity, **upright)


def test_the_roof_truss_has_the_chord_force_of_its_statics():
    bare = dict.fromkeys(("snow_left", "snow_right", "hoist", "uplift"), 0.0)
    found = responses("roof_truss", dead=10.0, A_bottom=1e-3, fy=1e5, **bare)
    assert found["utilisation"][2] == pytest.approx((25 * 6 - 10 * 3) / 1.8 / 1e-3 / 1e5)


def test_a_ring_without_bedding_has_the_moment_of_a_free_ring():
    bare = {f"k{i}": 1e-3 for i in range(1, 5)}
    found = responses("tunnel", cover=0.0, surcharge=0.1, K0=0.5, **bare)
    # The second harmonics of the radial and of the tangential load, 0.025 and 0.0125.
    assert abs(found["moment"][0]) == pytest.approx(4**2 * (0.025 / 3 + 0.0125 / 6), rel=0.01)


def test_a_wedge_slides_only_once_the_crest_passes_its_yield_acceleration():
    t, omega = dynamics.STEP * np.arange(len(civil.SHAKING)), 2.4 * 100 / 20
    crest = lsim(([0.24 * omega, omega**2], [1, 0.24 * omega, omega**2]), civil.SHAKING, t)[1]
    pga = math.tan(math.radians(36 - 22)) / (1.5 * crest.max())
    dry = {"shear_wave": 100.0, "cohesion": 0.0, "pore_ratio": 0.0}
    assert responses("embankment", pga=0.93 * pga, **dry)["slide"][0] == 0.0
    assert responses("embankment", pga=1.07 * pga, **dry)["slide"][0] > 0.0


def test_the_mooring_lines_balance_the_wind():
    found = responses("mooring", wind=30.0, heading=math.pi, current=0.0, drift=0.0, surge=0.0)
    assert found["tension"] @ civil.LINES == pytest.approx([1.6 * 30**2, 0.0], abs=1e-6)


def test_equal_girders_share_the_dead_load_equally():
    found = responses("corroded_deck", lorry=0.0, second=0.0, dead=10.0)
    assert found["ductility"] == pytest.approx(100 * 5 / (0.016 * 0.9 * 2.9e5), rel=1e-4)


def test_the_scaffold_buckles_at_the_sway_stiffness_of_its_second_lift():
    critical, still = 1 / (1 / 215 + 1 / 600) / 2, {"live": 0.0, "wind": 0.0, "lean": 0.0}
    responses("scaffold", concrete=0.999 * critical - 4.5, **still)
    with pytest.raises(surrel.Collapse):
        responses("scaffold", concrete=1.001 * critical - 4.5, **still)


def test_the_runway_under_one_stress_range_has_miners_damage():
    stress = 1.3 * 60 * 6 / (0.6 * 0.3 * 0.02 + 0.012 * 0.06)
    found = responses("crane_runway", hoist=0.0, impact=6.0, cycles=1e6)
    assert found["damage"][2] == pytest.approx(1e6 / (2e6 * (7.5e4 / stress) ** 3))


def test_a_circle_under_level_ground_has_the_moments_of_a_strip_load():
    resisting, weight, surcharge = ground.slip_circle(30.0, 10.0, 2.0)
    assert resisting.sum() == pytest.approx(8**2 * 2 * math.acos(0.5), rel=0.01)
    assert (weight, surcharge) == pytest.approx((0, 0), abs=1e-9)


def test_the_elastic_building_matches_modal_superposition():
    strong = dict.fromkeys(("V1", "V2", "V3", "V4"), 1e9)
    found = responses("shear_building", pga=0.1, mass=100.0, stiffness=1e4, **strong)
    storeys = np.eye(4) - np.eye(4, k=-1)
    squares, shapes = np.linalg.eigh(storeys.T @ np.diag([100, 90, 75, 50]) @ storeys)
    t, motion = dynamics.STEP * np.arange(len(dynamics.RECORD)), 0.981 * dynamics.RECORD
    modal = [lsim(([1], [1, 0.1 * math.sqrt(squares[0]), s]), motion, t)[1] for s in squares]
    drifts = storeys @ (shapes * shapes.sum(axis=0)) @ modal / 3
    assert found["drift"] == pytest.approx(np.abs(drifts).max(axis=1), rel=0.05)


def test_a_perfect_silo_under_vacuum_buckles_at_the_classical_stress():
    perfect = dict.fromkeys(("dent1", "dent2", "dent3", "fill"), 0.0)
    found = responses("silo", wall=0.01, E=2e8, fy=1e12, vacuum=10.0, **perfect)
    assert found["factor"][1] == pytest.approx(0.605 * 2e8 * 0.009 / 3 / (10 * 3 / 2 / 0.009))


def test_a_small_crack_grows_as_the_integral_of_paris_law():
    found = responses("welds", threshold=0.0, flaw1=2e-4, traffic=4e6, stress_range=40.0)
    exact = (2e-4**-0.5 - 0.5 * 5e-12 * 4e6 * (1.12 * 40 * math.pi**0.5) ** 3) ** -2
    assert found["crack"][0] == pytest.approx(exact, rel=2e-3)


def test_a_beam_under_thick_cover_keeps_its_cold_strength():
    found = responses("beam_in_fire", cover=1.0, G=10.0, Q=3.0, fy=4e5)
    assert found["utilisation"] == pytest.approx(13 * 8**2 / 8 / (1.3e-3 * 4e5))


def test_five_hangers_take_the_load_when_the_weakest_snaps():
    found = responses("hangers", load=900.0, fu3=1e5)
    assert found["stretch"] == pytest.approx(900 * 10 / (5 * 3e-4 * 2e8))


def test_a_link_turns_by_its_excess_shear_over_its_hardening():
    found = responses("links", wind=2.0, weight=0.0, Vp2=400.0, Vp3=400.0)
    assert found["rotation"] == pytest.approx([(360 - 340) / 2000, 0, 0])


def test_the_raft_stays_in_equilibrium_as_it_lifts_off():
    pressure = responses("crane_base", weight=2000.0, lift=250.0, slew=0.0, wind=20.0)["pressure"]
    assert pressure.min() == 0
    assert pressure @ ground.RAFT_MOTIONS == pytest.approx([2250, 4500, 600])


def test_a_uniform_drive_train_has_the_frequencies_of_a_free_chain():
    discs = {f"J{i}": 1 / J for i, J in enumerate([4.0, 1.0, 1.5, 1.0, 6.0], start=1)}
    shafts = {f"k{i}": 1 / k for i, k in enumerate([1.0, 2.0, 2.0, 0.7], start=1)}
    found = responses("drive_train", speed=1.0, **discs, **shafts)
    assert found["ratio"] == pytest.approx(2 * np.sin(np.arange(1, 5) * math.pi / 10))


def test_the_yielded_jacket_is_in_equilibrium_across_its_lowest_bay():
    x = means("jacket", wave=24.0, drag=1.3)
    strain = PROBLEMS["jacket"].responses(**x)["strain"]
    cut = [0, 1, 12, 13]
    fy = np.array([x["fy_legs"]] * 2 + [x["fy_braces"]] * 2) * np.where(strain[cut] < 0, 0.7, 1)
    elastic = x["E"] * strain[cut]
    stress = 0.03 * elastic + 0.97 * elastic / (1 + (elastic / fy) ** 4) ** 0.25
    forces = stress * np.array([x["A_legs"]] * 2 + [x["A1"]] * 2)
    spans = np.diff(offshore.NODES[offshore.BARS[cut]], axis=1)[:, 0]
    shear = 2 * 66 * 1.3 * np.sum((6 * np.array([0.3, 0.5, 1, 0.6]) + 0.8) ** 2) + x["wind"]
    assert np.abs(strain).max() > 0.004
    assert forces / offshore.LENGTHS[cut] @ spans == pytest.approx([shear, -x["deck"]])


def test_a_short_blast_gives_the_panel_the_ductility_that_its_energy_asks_for():
    found = responses("blast_wall", pressure=2000.0, duration=0.002, m_post=1e6)
    energy, elastic = (6 * 2000 * 0.001) ** 2 / 2 / 0.35, 480**2 / 2.4e4
    assert found["ductility"][0] == pytest.approx(energy / elastic + 0.5, rel=0.02)


def test_a_straight_track_buckles_as_a_beam_on_an_elastic_foundation():
    thrust = 2 * math.sqrt(2200 * 9 / 0.004)
    straight = means("track", kink1=0.0, kink2=0.0, tamped=1.0)
    below, above = (
        PROBLEMS["track"].black_box(**straight | {"heat": 24 + share * thrust / 37})
        for share in (0.98, 1.02)
    )
    assert below == 1.0
    assert math.isnan(above)


def test_the_raft_tilts_only_on_uneven_soil_and_as_a_plane_if_it_is_rigid():
    assert np.abs(responses("raft", rigidity=1e11)["tilt"]).max() < 1e-7
    tilt = responses("raft", rigidity=1e11, xi2=2.0, xi3=1.0)["tilt"].reshape(2, 6)
    assert np.abs(tilt).max() > 1e-4
    assert np.ptp(tilt, axis=1).max() < 1e-7


def test_a_collapse_is_nan_in_the_black_box_and_raised_by_the_responses(monkeypatch):
    monkeypatch.setattr(surrel, "Collapse", ArithmeticError, raising=False)
    assert math.isnan(PROBLEMS["dome"].black_box(**means("dome", P_crown=400.0)))
    with pytest.raises(ArithmeticError):
        responses("dome", P_crown=400.0)


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_the_truths_and_surrel_see_the_same_problem(problem):
    u = np.random.default_rng(0).standard_normal((3, len(problem.variables)))
    for row, g in zip(u, problem.margins(u), strict=True):
        x = {
            name: float(getattr(surrel, v.family)(v.mean, v.std).from_standard(z))
            for (name, v), z in zip(problem.variables.items(), row, strict=True)
        }
        assert problem.black_box(**x) == pytest.approx(g)


def test_importance_sampling_finds_both_of_two_regions():
    def margins(u):
        return np.minimum(3.5 - u[:, 0], 3.7 + u[:, 0])

    found = importance_sampling(margins, 10, np.random.default_rng(0), cheap=False)
    assert found["pf"] == pytest.approx(ndtr(-3.5) + ndtr(-3.7), rel=3 * found["cov"])


def test_the_best_baseline_is_the_cheapest_that_converges_and_is_accurate():
    from fe_benchmark import best_baseline, truth

    def runs(calls, error, converged=True):
        pf = (1 + error) * truth("girder")
        return {
            ("girder", 1): {"problem": "girder", "pf": pf, "calls": calls, "converged": converged}
        }

    poor = {"wrong": runs(20, 0.3), "stalled": runs(30, 0.0, converged=False)}
    baselines = poor | {"slow": runs(160, 0.0), "good": runs(100, -0.04)}
    assert best_baseline(runs(50, 0.01), baselines) == (
        "good",
        pytest.approx(100),
        pytest.approx(0.5),
    )
    assert best_baseline(runs(50, 0.01, converged=False), baselines)[2] == pytest.approx(2)
    assert best_baseline(runs(50, 0.01), poor) is None


def test_a_dry_wall_has_rankines_thrust():
    found = responses("cantilever_wall", friction=30.0, weight=18.0, surcharge=0.0, water=0.0)
    sliding, _, bending, shear = found["utilisation"]
    down = 25 * (0.5 * 4.4 + 0.4 * 4.5) + 18 * 3 * 4.5
    assert sliding == pytest.approx(3 * 5**2 / (down * math.tan(math.radians(26))))
    assert bending == pytest.approx(4.5**3 / (0.9 * 0.34 * 0.00135 * 5.5e5))
    assert shear == pytest.approx(3 * 4.5**2 / (0.34 * 450))
