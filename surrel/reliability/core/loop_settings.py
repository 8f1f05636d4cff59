"""The tuned settings of the learning loop. One set of defaults serves every problem."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class LoopSettings:
    """Users never set these. `studies/ablation.py` switches each part off in turn."""

    # The initial design has at least this many runs, or a base and a share of the variables. Runs
    # near the limit state show the slopes as well, and there the structure has yielded.
    least_design: int = 12
    design_base: int = 8
    design_per_variable: float = 0.2
    # A hand formula shows where the limit state lies, so the runs can go there sooner. The
    # elements of an array gain more from the whole design, and few scouts follow it.
    design_share_with_hand_formula: float = 0.5
    # A run whose |g| is this share of the initial design's median |g| has half the weight.
    weight_scale: float = 0.3
    # `mggp` weighs kriging beside its formulas, and every method the elements of an array.
    stack_kriging: bool = True
    learn_elements: bool = True
    # `mggp` also fits envelopes of load effects, to g as one number and to an array's elements.
    fit_envelopes: bool = True
    # It draws networks from their posterior, if the analysis proves hard.
    sample_network: bool = True
    # Runs then go where those draws fail and their consensus does not.
    follow_chains: bool = True
    # Its kriging divides out a dynamic amplification, where the runs show one.
    seek_resonance: bool = True
    # The kinds of run on the limit state, which go by their errors' shares in the interval.
    runs_by_error: tuple[str, ...] = ("TYPICAL", "DISAGREEMENT", "BOUNDARY", "JUMP")
    # A mode's share of the typical runs also goes by the members' spread over it.
    allocate_by_mode: bool = True
    # The Metropolis chains adapt their proposals.
    adapt_chains: bool = True
    # One run in so many explores. Convergence needs up to so many of them without a surprise.
    explore_every: int = 7
    most_quiet_explorations: int = 8
    # So many more look for the mode that idle variables belong to, and so many for its failure.
    most_idle_runs: int = 8
    most_unseen_runs: int = 24
    # The first goes to the far side from failure, where the loads may change their sign.
    reverse_loads: bool = True
    # So many try an action that can take either sign by itself.
    most_lone_actions: int = 4
    # Runs on the limit state with the minor variables far out look for a neighbouring mode.
    most_wide_runs: int = 12
    wide_runs_for_idle: int = 3  # even if the formula is exact, or the study has arrays
    # Others test whether the known loads can fail the structure in another way.
    most_neighbour_runs: int = 10
    # Runs in gaps of the design look for pockets of failure.
    most_gaps: int = 5
    # Runs at the design point of each mode that a run has touched confirm it.
    most_mode_runs: int = 30
    # Runs on the modes that few runs have reached show what those add to Pf.
    most_minor_runs: int = 80
    # Runs without a named mode's main load look for its other ways to fail, such as a resonance.
    most_unloaded_runs: int = 4
    # Before stopping, so many runs in a row must fail deep inside predicted failure, stand where
    # the limit state is nearest to collapse, and be predicted well where the members disagree most.
    deep_runs: int = 1
    collapse_runs: int = 3
    last_disagreements: int = 2
    most_checks: int = 12  # of each of those kinds
    # Runs beside a failed run show whether it failed by chance.
    least_probes: int = 8
    most_probes: int = 20
    # The checks begin within this multiple of the tolerance, since they narrow the interval too. It
    # must stay so for this many steps in a row, and be within the tolerance itself on the last.
    settled_factor: float = 1.2
    settled_steps: int = 2
    # The multiple of each source of error in a 95% half-width. docs/learning.md gives the reasons.
    bias_factor: float = 0.65
    spread_factor: float = 1.4
    noise_factor: float = 2.1
    collapse_factor: float = 1.9
    jump_factor: float = 1.0
    # The member with the highest Pf counts for at most this multiple of all the others.
    most_dissent: float = 1.5

    def with_arrays(self) -> "LoopSettings":
        """Arrays show every member, so less can hide from the runs."""
        quiet = min(self.most_quiet_explorations, 3)
        return replace(
            self,
            most_quiet_explorations=quiet,
            most_idle_runs=0,
            most_unseen_runs=0,
            most_wide_runs=0,
        )
