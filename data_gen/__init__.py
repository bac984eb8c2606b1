"""MPC problems, their exact solvers, their explicit regions, and samples of them."""

import neural_empc_path  # noqa: F401

# isort: split
import conf.aliases  # noqa: F401
