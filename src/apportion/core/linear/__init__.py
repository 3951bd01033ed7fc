"""The parts behind ``core.highs.LinearProgram``: the model, its scaling and its solvers."""
