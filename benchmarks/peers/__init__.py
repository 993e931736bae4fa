"""Other solvers. Each module's `build(workload)` returns `run(params, knob, years)`.

`run` gives each member's (period, max, min) of the first state. `KNOBS` lists the steps or
tolerances to try, coarsest first.
"""
