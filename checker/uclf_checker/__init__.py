"""The trusted base: all that a verdict depends on. Start at `check.check`.

It imports nothing but the standard library and python-flint (FLINT's rationals and polynomials,
and Arb's proven enclosures). It has no solver and no tolerance. It believes nothing in a file: it
derives every claim from the equations as typed, and a claim with no proof is a rejection.

Each theorem follows, with its hypotheses and the function that checks each. A *claim* is an
inequality that `proofs.squares`, `proofs.cells` or `proofs.matrices` must accept.

No identity counts unless its terms are defined where it is used: `algebra.identity.is_zero` proves
that of whatever it is asked, on the certified set through `frames.chart.Chart.meets`. A formula's
constructors may drop a term, as in 0·(1/x), so each formula is also proved defined as it is given:
    the typed equations, constraints and targets        frames.validity.undefined_term
    the rest point, its rate in time, and the input     frames.validity.undefined_term
    the model's equations and branches                  frames.validity.undefined_term
    each lump, on Θ; each cut is a polynomial           frames.lumps
    each signal, and the denominator                    their bounds, proved by intervals
    a signal's derivative                               the identity of its slope
    a row's meaning: flow, Jacobian, regressor, drift   that row's identity, or the cells' series
    each approximated function                          its remainder's bound, proved by intervals
    the equations of the roots, and their Jacobian      frames.roots.has_root, by intervals
    the rest point's slope in the estimates             theorems.loop.loop_obstacle
    a V that is a formula, its gradient, the feedback   theorems.lyapunov._check_form
    a quadratic V's Jacobian, and the rest's slope       their balls and intervals
    a group's divisor                                   theorems.learning.check_learner
    Slotine and Li's M, input, gradient and dV/dt       theorems.passivity.check_passivity
    a refutation's site and matrices                    theorems.site.require_numbers
    its Jacobians at every other rest point             theorems.site.where_defined

The frame, on which every certificate rests: the scaled equations are the user's.
    Θ is convex, and holds a point                      frames.lumps.check_parameter_set
    the intervals hold Θ, set points and disturbances   frames.validity._check_sets
    the region and the limits lie within the user's     frames.validity._check_sets
    every term is defined on the certified set          frames.validity.undefined_term
    the lumps give the equations, and their set h(Θ)    frames.lumps.check_model
    the plant rests, or follows its reference, there    frames.validity._check_equilibrium
    a rest value with no formula exists, and is unique  frames.roots.has_root
    each signal keeps its bounds, and has its slope     frames.validity._check_signals
    a cleared denominator only slows the motion         frames.validity._check_denominator
    each row equals its equation                        frames.validity._check_row
    each remainder keeps its bound                      frames.validity._check_approximation

Lyapunov: for each known θ, the feedback keeps the state in {V ≤ level}, and it converges.
    V and Q are positive definite; V is smooth          theorems.lyapunov._check_form, `positive`
    V and the feedback use nothing that is unknown      theorems.lyapunov._check_form
    dV/dt ≤ −Q on the set                               `decrease`
    the inputs, constraints and branches hold on it     theorems.lyapunov.input_rooms
    V > level on the region's faces                     theorems.lyapunov.face_claims
    or else it ends in {V ≤ ℓ}, inside a box            `decrease` where V ≥ ℓ, `ultimate`

The adaptive loop: the same, from each start below the start level, with θ estimated.
    the equations are affine in the estimates           theorems.loop.loop_obstacle
    they are defined though an estimate is wrong        theorems.loop.loop_obstacle
    the regressors are known, and bounded for all t     theorems.loop.loop_obstacle, is_bounded
    no constraint hangs on an estimate                  theorems.loop.loop_obstacle
    nor a target, unless that estimate must converge    theorems.loop.loop_obstacle, check_loop
    Q absorbs the transients of gains on their floors   theorems.loop.transient, `decrease`, `loop`
    floor ≤ nominal gain, and η > ϑ²                    theorems.loop.uncovered
    start level + reserve ≤ level                       theorems.loop.uncovered
    the dead zone lies below the start level            theorems.loop.check_loop
    the first estimate is in Θ, and is the problem's     theorems.specification.check_first_estimate
    the box of starts is below it, and in the region    theorems.specification, `starts`
    V falls by a multiple of the cost                   `cost`

A quadratic V: the same for each known θ, from the plant's Jacobian.
    nothing is disturbed, jumps or varies with time     theorems.quadratic.quadratic_obstacle
    V is a definite form, and the feedback is linear    theorems.quadratic.matrices_of
    the feedback keeps the limits                       theorems.quadratic._check_limits
    each face is out of reach, or cannot be crossed     theorems.quadratic.check_faces
    the closed loop's Jacobian makes V fall             `decrease`

The learning loop: the state keeps to that set and converges, with θ learnt by least squares.
    every state is measured; no target hangs on θ       theorems.learning.learning_obstacle
    the groups share no parameter and no equation       theorems.learning.check_learner
    D and D·F are affine in a group's parameters        theorems.learning.is_affine
    D is within δ < 1 of the identity                   `spread`
    the prediction error adds at most |Sε|² to dV/dt    theorems.learning.error_matrix, `decrease`
    the rest point moves no faster than is stated       `slope`
    the starts leave the reserve; decay pays the floor  theorems.learning.learning_claims
    or a set about the first rest holds all travel      theorems.anchor, `anchor`, `loop`

An observer's loop: given only the measurements, it converges from a box of starts.
    it uses only those, and is continuous in set points theorems.observer.check_observer
    its own frame is valid, with plain inputs           check._check_observer, ClosedLoop
    nothing is disturbed, jumps or varies with time     theorems.quadratic.quadratic_obstacle
    the controller rests where the plant should         theorems.observed_loop.ClosedLoop.has_offset
    the pieces cover Θ                                  theorems.observer.cells_of
    each V is definite, and H keeps the limits          theorems.observed_loop.ClosedLoop.claims
    each face is out of reach, or cannot be crossed     theorems.quadratic.check_faces
    V falls, for each choice of C's and H's rows        `observer`
    the starts, first guess included, and the steps     proofs.zonotopes.is_inside

Damping: a term −κ·∂(dV/dt)/∂u may be added to the feedback, and the sum saturated.
    the plant is affine in u, with known directions     theorems.damping.may_damp
    nothing else that is proved depends on u            theorems.damping.may_damp

Contraction: the energy of a geodesic is such a V, about any path that the plant can follow.
    W is symmetric; nothing is disturbed or jumps       theorems.metric._check_form
    W is bounded, and contracts for every input         theorems.metric.contraction_claims
    no short curve reaches a face or a limit            theorems.metric.reach_claims

Slotine and Li: a fully actuated mechanism follows its reference from every start.
    it has that form, with no limit or disturbance      theorems.passivity._check_form
    the mass matrix is uniformly positive definite      theorems.passivity._definite_determinant
    dV/dt = −Q + g·θ̃, with the rates bounded            theorems.passivity.check_passivity
    or the law is derived from the typed M and forces   theorems.typed_law.typed_mechanism
    and M is definite as a sum of JᵀIJ                  theorems.inertia.is_definite_sum

Refutation: for one θ in Θ, no smooth feedback stabilises any rest point that the problem allows.
    the witness is a rest point, with θ in Θ            theorems.site.checked_site
    its formulas give every such rest point             theorems.site.rest_formulas
    an unstable mode is out of the inputs' reach        theorems.obstruction._check_mode
    or there is no drift, and too few inputs            theorems.obstruction._check_driftless
    or no measurement sees an unstable mode             theorems.obstruction._check_mode
    or the equations hide a motion that lasts           theorems.obstruction._check_motion
    by identities that hold wherever it is defined      theorems.unseen.motion_gaps
"""
